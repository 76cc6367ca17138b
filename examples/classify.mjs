// Trains a classifier on a table, saves it, and predicts with the saved copy.
import { DataFrame, NNClassifier, NNModel } from 'gradmesh';

const flats = DataFrame.fromRows(
  Array.from({ length: 400 }, (_, index) => {
    const area = 20 + ((index * 37) % 120);
    const city = ['Oslo', 'Lima', 'Pune'][index % 3];
    return { area, city, price: area * (city === 'Oslo' ? 3 : 1) > 100 ? 'dear' : 'cheap' };
  }),
);
const [training, test] = flats.randomSplit([0.8, 0.2], 1);

const model = await new NNClassifier('mlp').setLabelCol('price').setMaxEpoch(30).fit(training);
await model.save('flats-model');

const saved = await NNModel.load('flats-model');
await saved.transform(test).show(5);
console.log('accuracy', (await saved.evaluate(test)).accuracy);
