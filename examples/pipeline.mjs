// Prepares columns in a Pipeline, and fits a TF.js model of your own after them.
import * as gm from 'gradmesh';

const { tf } = gm;
const trips = gm.DataFrame.fromRows(
  Array.from({ length: 300 }, (_, index) => {
    const km = 1 + (index % 29);
    const vehicle = index % 2 === 0 ? 'bus' : 'taxi';
    return { km, vehicle, fare: km / 10 + (vehicle === 'taxi' ? 2 : 0) };
  }),
);
const network = tf.sequential({ layers: [tf.layers.dense({ inputShape: [2], units: 1 })] });

const fitted = await new gm.Pipeline([
  new gm.StringIndexer({ inputCol: 'vehicle', outputCol: 'kind' }),
  new gm.VectorAssembler({ inputCols: ['km', 'kind'], outputCol: 'raw' }),
  new gm.StandardScaler({ inputCol: 'raw', outputCol: 'features', withMean: true }),
  new gm.NNEstimator(network, 'mse', { labelCol: 'fare', optimMethod: new gm.SGD(0.1), maxEpoch: 30 }),
]).fit(trips);

const [{ prediction }] = await fitted
  .transform(gm.DataFrame.fromRows([{ km: 20, vehicle: 'taxi' }]))
  .collect();
console.log('20 km by taxi:', Number(prediction).toFixed(1));
