import * as tf from '@tensorflow/tfjs';
import { withGradients } from '../../../support/oracle.ts';

const kernel = (name, inputs, attrs) => tf.engine().runKernel(name, inputs, attrs);
const anyShape = (d) => d.shape(d.int(0, 4), d.pick(3, 9));
const someAxes = (d, rank) => d.shuffle([...Array(rank).keys()]).slice(0, d.int(1, rank));

const unary = (names, low, high) => (d) => ({
  inputs: [d.floats([d.int(1, 5), d.int(1, 41)], low, high)],
  run: (x) => names.map((name) => tf[name](x)),
});

function broadcastPair(d) {
  const shape = anyShape(d);
  const narrowed = () => shape.slice(d.int(0, shape.length)).map((length) => d.pick(length, length, 1));
  return d.shuffle([shape, narrowed()]);
}

function image(d, { dilated = false, channels = d.pick(1, 2, 3, 4, 6, 9, 16) } = {}) {
  const window = [d.int(1, 4), d.int(1, 4)];
  const dilations = dilated ? [d.int(1, 2), d.int(2, 3)] : [1, 1];
  const strides = dilated ? [1, 1] : [d.int(1, 3), d.int(1, 3)];
  const sizes = window.map((length, side) => (length - 1) * dilations[side] + d.int(1, 9));
  const explicit = [[0, 0], ...window.map((length) => [d.int(0, length - 1), d.int(0, length - 1)]), [0, 0]];
  const fitsBothAxes = sizes[1] >= sizes[0];
  const pad = d.pick('same', 'valid', explicit, fitsBothAxes ? d.int(0, Math.min(...window) - 1) : 'same');
  return { window, dilations, strides, pad, shape: [d.int(1, 5), ...sizes, channels] };
}

function convolution(op, options, outputs) {
  return (d) => {
    const { window, dilations, strides, pad, shape } = image(d, options);
    const run = (x, filter) => op(x, filter, strides, pad, 'NHWC', dilations);
    return {
      inputs: [d.floats(shape), d.floats([...window, shape[3], outputs(d)])],
      run: options.dilated ? run : withGradients(run),
    };
  };
}

/** Whole numbers give the ties that a max pool's gradient must break as TF.js does. */
const pooling = (run) => (d) => {
  const { window, strides, shape } = image(d);
  const stride = d.pick(strides, window);
  const pad = d.pick('same', 'valid');
  return { inputs: [d.ints(shape, -2, 2, 'float32')], run: (x) => run(x, window, stride, pad) };
};

const matmul = (sizes) => (d) => {
  const [rows, depth, columns] = sizes(d);
  const transposeA = d.pick(true, false);
  const transposeB = d.pick(true, false);
  const batch = d.pick([], [], [d.int(1, 3)]);
  const a = [...batch, ...(transposeA ? [depth, rows] : [rows, depth])];
  const b = [...batch, ...(transposeB ? [columns, depth] : [depth, columns])];
  return {
    inputs: [d.floats(a), d.floats(b)],
    run: withGradients((x, y) => tf.matMul(x, y, transposeA, transposeB)),
  };
};

/** One table of cases for every backend. Each draws its shapes and attributes from seeded dice. */
export const cases = {
  'matmul, every transpose': matmul((d) => d.shape(3, 21)),
  'matmul, large': matmul((d) => [d.int(33, 70), d.int(40, 90), d.int(33, 70)]),
  'matmul, several panel groups': (d) => ({
    inputs: [d.floats([d.int(1, 5), 1500], -0.1, 0.1), d.floats([1500, d.int(57, 70)])],
    run: (a, b) => tf.matMul(a, b),
  }),
  'matmul, broadcast batch': (d) => {
    const [batch, rows, depth, columns] = d.shape(4);
    const [left, right] = d.pick(
      [[batch], []],
      [[1], [batch]],
      [
        [2, batch],
        [1, batch],
      ],
    );
    return {
      inputs: [d.floats([...left, rows, depth]), d.floats([...right, depth, columns])],
      run: (a, b) => tf.matMul(a, b),
    };
  },
  'fused matmul': (d) => {
    const [rows, depth, columns] = d.shape(3, 13);
    const activation = d.pick('linear', 'relu', 'relu6', 'elu', 'sigmoid', 'leakyrelu');
    return {
      inputs: [d.floats([rows, depth], -4, 4), d.floats([depth, columns]), d.floats([columns])],
      run: (a, b, bias) => tf.fused.matMul({ a, b, bias, activation, leakyreluAlpha: 0.3 }),
    };
  },
  conv2d: convolution(tf.conv2d, {}, (d) => d.pick(1, 3, 6, 8, 13, 20)),
  'conv2d, dilated': convolution(tf.conv2d, { dilated: true }, (d) => d.int(1, 10)),
  'conv2d, wide': (d) => ({
    inputs: [d.floats([d.int(6, 7), 10, d.int(9, 10), 12], -0.3, 0.3), d.floats([2, 2, 12, d.int(24, 27)])],
    run: withGradients((x, filter) => tf.conv2d(x, filter, 1, 'same')),
  }),
  'conv2d, transposed': (d) => {
    const [batch, size, inputs, outputs] = d.shape(4, 5);
    return {
      inputs: [d.floats([batch, size, size, inputs]), d.floats([3, 3, outputs, inputs])],
      run: withGradients((x, filter) =>
        tf.conv2dTranspose(x, filter, [batch, 2 * size, 2 * size, outputs], 2, 'same'),
      ),
    };
  },
  'fused conv2d': (d) => {
    const { window, strides, pad, shape } = image(d);
    const outputs = d.int(1, 10);
    return {
      inputs: [d.floats(shape), d.floats([...window, shape[3], outputs]), d.floats([outputs])],
      run: withGradients((x, filter, bias) =>
        tf.fused.conv2d({ x, filter, bias, strides, pad, activation: 'relu' }),
      ),
    };
  },
  depthwise: convolution(tf.depthwiseConv2d, {}, (d) => d.pick(1, 1, 2, 3)),
  'depthwise, dilated': convolution(tf.depthwiseConv2d, { dilated: true }, (d) => d.int(1, 2)),
  'max pool': pooling((x, ...settings) => withGradients((y) => tf.maxPool(y, ...settings))(x)),
  'max pool, large window': (d) => ({
    inputs: [d.floats([2, d.int(9, 12), d.int(9, 12), d.int(1, 5)])],
    run: withGradients((x) => tf.maxPool(x, 9, 2, 'same')),
  }),
  'average pool': pooling((x, filterSize, strides, pad) => {
    const means = tf.avgPool(x, filterSize, strides, pad);
    return [means, kernel('AvgPoolGrad', { dy: means, input: x }, { filterSize, strides, pad })];
  }),
  'gather and its scatter-add': (d) => {
    const shape = d.shape(d.int(1, 3), 9);
    const axis = d.int(0, shape.length - 1);
    return {
      inputs: [d.floats(shape), d.ints([d.int(1, 12)], 0, shape[axis] - 1)],
      run: withGradients((table, indices) => tf.gather(table, indices, axis)),
    };
  },
  'segment sum': (d) => {
    const [count, segments] = d.shape(2, 12);
    return {
      inputs: [d.floats([count, d.int(1, 21)]), d.ints([count], -1, segments - 1)],
      run: (x, ids) => tf.unsortedSegmentSum(x, ids, segments),
    };
  },
  'one-hot': (d) => {
    const depth = d.int(2, 11);
    return {
      inputs: [d.ints(d.shape(d.int(1, 2)), 0, depth - 1)],
      run: (x) => [tf.oneHot(x, depth), tf.oneHot(x, depth, 0.5, -1, 'float32')],
    };
  },
  reductions: (d) => {
    const shape = d.shape(d.int(1, 4), d.pick(4, 9));
    const axes = someAxes(d, shape.length).sort();
    const keep = d.pick(true, false);
    return {
      inputs: [d.floats(shape)],
      run: (x) => ['sum', 'mean', 'max', 'min'].map((name) => tf[name](x, axes, keep)),
    };
  },
  'long reductions': (d) => ({
    inputs: [d.floats(d.shuffle([d.int(260, 700), d.int(1, 37)]))],
    run: (x) => [
      tf.sum(x, 0),
      tf.max(x, 1),
      tf.mean(tf.square(x)),
      tf.any(tf.greater(x, 0.99), 0),
      tf.all(tf.less(x, 0.99), 1),
    ],
  }),
  softmax: (d) => ({
    inputs: [d.floats(d.shape(d.int(1, 3), 13), -30, 30)],
    run: (x) => [...withGradients(tf.softmax)(x), ...withGradients(tf.logSoftmax)(x)],
  }),
  'batch norm': (d) => {
    const shape = d.shape(d.pick(2, 4), 6).with(0, d.int(4, 6));
    const axes = [...shape.keys()].slice(0, -1);
    return {
      inputs: [d.floats(shape), d.floats(shape.slice(-1)), d.floats(shape.slice(-1))],
      run: withGradients((x, offset, scale) => {
        const { mean, variance } = tf.moments(x, axes);
        return tf.batchNorm(x, mean, variance, offset, scale, 0.01);
      }),
    };
  },
  'unary ops': unary(
    'neg abs floor ceil round square sign exp expm1 erf tanh sigmoid softplus relu relu6 elu selu step leakyRelu'.split(
      ' ',
    ),
    -9,
    9,
  ),
  'unary ops near zero': unary(['expm1', 'log1p', 'tanh', 'erf', 'elu'], -0.12, 0.12),
  'unary ops on positive numbers': unary(['sqrt', 'rsqrt', 'log', 'log1p', 'reciprocal'], 0.001, 50),
  'activation gradients': (d) => ({
    inputs: [d.floats(anyShape(d), -7, 7)],
    run: (x) =>
      [
        tf.relu,
        tf.relu6,
        tf.elu,
        tf.selu,
        tf.tanh,
        tf.sigmoid,
        tf.softplus,
        (y) => tf.clipByValue(y, -Infinity, 2),
      ].flatMap((activation) => withGradients((y) => activation(y))(x)),
  }),
  'binary ops': (d) => ({
    inputs: broadcastPair(d).map((shape) => d.floats(shape, 0.2, 2)),
    run: (a, b) =>
      ['add', 'sub', 'mul', 'div', 'maximum', 'minimum', 'squaredDifference']
        .map((name) => tf[name](a, b))
        .concat(
          [2, 3, 0.5, -1].map((power) => tf.pow(a, power)),
          tf.prelu(tf.sub(a, 1), b),
          tf.addN([a, a, a]),
        ),
  }),
  comparisons: (d) => {
    const dtype = d.pick('int32', 'float32');
    return {
      inputs: broadcastPair(d).map((shape) => d.ints(shape, -2, 2, dtype)),
      run: (a, b) => [
        ...['equal', 'notEqual', 'less', 'lessEqual', 'greater', 'greaterEqual', 'add', 'sub', 'mul'].map(
          (name) => tf[name](a, b),
        ),
        tf.where(tf.logicalAnd(tf.less(a, b), tf.logicalNot(tf.cast(b, 'bool'))), a, b),
        tf.logicalOr(tf.cast(a, 'bool'), tf.cast(b, 'bool')),
        tf.cast(tf.mul(tf.cast(a, 'float32'), 1.7), 'int32'),
      ],
    };
  },
  'transpose, reshape, reverse, tile': (d) => {
    const shape = d.shape(d.int(1, 4), 6);
    const order = d.shuffle([...shape.keys()]);
    const axes = someAxes(d, shape.length);
    const counts = d.shape(shape.length, 2);
    return {
      inputs: [d.floats(shape)],
      run: (x) => [
        tf.reshape(tf.transpose(x, order), shape),
        tf.exp(tf.reverse(x, axes)),
        tf.tile(x, counts),
      ],
    };
  },
  'slice and pad': (d) => {
    const shape = d.shape(d.int(1, 4));
    const begin = shape.map((length) => d.int(0, length - 1));
    const size = shape.map((length, axis) => d.pick(-1, d.int(1, length - begin[axis])));
    const widths = shape.map(() => [d.int(0, 2), d.int(0, 2)]);
    return {
      inputs: [d.floats(shape)],
      run: (x) => [...withGradients((y) => tf.slice(y, begin, size))(x), tf.pad(x, widths, 3)],
    };
  },
  'concat, split, stack, unstack': (d) => {
    const shape = d.shape(d.int(1, 3));
    const axis = d.int(0, shape.length - 1);
    return {
      inputs: [d.floats(shape), d.floats(shape)],
      run: (a, b) => {
        const joined = tf.concat([a, tf.neg(b), a], axis);
        return [
          joined,
          tf.stack([a, b], axis),
          ...tf.split(joined, 3, axis),
          ...tf.split(joined, [1, -1], axis),
          ...tf.unstack(a, axis),
        ];
      },
    };
  },
};

/** Ops that run on TF.js's own kernels, between ours. */
export const stockCases = {
  'the long tail': (d) => ({
    inputs: [d.floats(d.shape(2), 0.5, 2)],
    run: (x) => [
      tf.mul(tf.sin(tf.transpose(x)), 2),
      tf.add(tf.argMax(x, 1), 1),
      tf.cumsum(x, 1),
      tf.pow(x, x),
      tf.cast(kernel('IsNan', { x }), 'float32'),
    ],
  }),
};
