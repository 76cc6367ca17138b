/** The settings that each layer is known to have. Any other one is refused, since it might change the result. */
import type { LayerSpec } from './config.ts';
import type { LayerParts } from './layer.ts';

/** They name things, make first weights, pick an implementation, or are read where the weights are. */
const OF_EVERY_LAYER =
  /^(name|trainable|dtype|autocast|dynamic|seed|data_format|batch_input_shape|lora_rank|lora_alpha|\w+_(initializer|regularizer|constraint))$/;

const WINDOW = 'kernel_size strides padding dilation_rate activation use_bias filters groups';
const RECURRENT = 'return_sequences return_state go_backwards unroll zero_output_for_mask';
const CELL =
  'units activation recurrent_activation use_bias dropout recurrent_dropout implementation use_cudnn';
const HEADS = 'dropout use_bias use_gate sliding_window flash_attention';
const WARP = 'fill_mode fill_value interpolation';
const RESIZE = 'interpolation antialias crop_to_aspect_ratio pad_to_aspect_ratio fill_mode fill_value';

/** By the layer's class, without its `1D` or `2D`. Those that give a weight's shape are honoured through the stored weight. */
const OF_LAYERS: Readonly<Record<string, string>> = {
  Activation: 'activation',
  ActivityRegularization: 'l1 l2',
  AdditiveAttention: 'use_scale dropout',
  AlphaDropout: 'rate noise_shape',
  Attention: 'use_scale score_mode dropout',
  AveragePooling: 'pool_size strides padding',
  BatchNormalization: 'axis momentum epsilon center scale synchronized renorm_clipping renorm_momentum',
  Bidirectional: 'layer backward_layer merge_mode',
  CategoryEncoding: 'num_tokens output_mode sparse',
  CenterCrop: 'height width',
  Concatenate: 'axis',
  Conv: WINDOW,
  ConvTranspose: `${WINDOW} output_padding`,
  Cropping: 'cropping',
  Dense: 'units activation use_bias',
  DepthwiseConv: `${WINDOW} depth_multiplier`,
  Dot: 'axes normalize',
  Dropout: 'rate noise_shape',
  EinsumDense: 'equation output_shape bias_axes activation',
  ELU: 'alpha',
  Embedding: 'input_dim output_dim mask_zero input_length',
  GaussianDropout: 'rate',
  GaussianNoise: 'stddev',
  GlobalAveragePooling: 'keepdims',
  GlobalMaxPooling: 'keepdims',
  GroupedQueryAttention: `${HEADS} head_dim num_query_heads num_key_value_heads`,
  GroupNormalization: 'groups axis epsilon center scale',
  GRU: `${RECURRENT} ${CELL} reset_after`,
  LayerNormalization: 'axis epsilon center scale rms_scaling',
  LeakyReLU: 'negative_slope alpha',
  LSTM: `${RECURRENT} ${CELL} unit_forget_bias`,
  Masking: 'mask_value',
  MaxPooling: 'pool_size strides padding',
  MultiHeadAttention: `${HEADS} num_heads key_dim value_dim output_shape attention_axes query_shape key_shape value_shape`,
  Normalization: 'axis mean variance invert',
  Permute: 'dims',
  PReLU: 'shared_axes',
  RandomBrightness: 'factor value_range',
  RandomContrast: 'factor value_range',
  RandomCrop: 'height width',
  RandomErasing: 'factor scale fill_value value_range',
  RandomFlip: 'mode',
  RandomGrayscale: 'factor',
  RandomInvert: 'factor value_range',
  RandomRotation: `${WARP} factor value_range`,
  RandomShear: `${WARP} x_factor y_factor`,
  RandomTranslation: `${WARP} height_factor width_factor`,
  RandomZoom: `${WARP} height_factor width_factor`,
  ReLU: 'max_value negative_slope threshold',
  RepeatVector: 'n',
  Rescaling: 'scale offset',
  Reshape: 'target_shape',
  Resizing: `${RESIZE} height width`,
  RMSNormalization: 'axis epsilon',
  RNN: `${RECURRENT} cell`,
  SeparableConv: `${WINDOW} depth_multiplier`,
  SimpleRNN: `${RECURRENT} ${CELL}`,
  Softmax: 'axis',
  SpatialDropout: 'rate noise_shape',
  TimeDistributed: 'layer',
  UnitNormalization: 'axis',
  UpSampling: 'size interpolation',
  ZeroPadding: 'padding',
};

const OF_OPERATIONS: Readonly<Record<string, string>> = {
  ...Object.fromEntries(
    'All Any Argmax Argmin Logsumexp Max Mean Min Std Sum Var'
      .split(' ')
      .map((kind) => [kind, 'axis keepdims']),
  ),
  ...Object.fromEntries(
    'Concatenate Cumsum ExpandDims Flip LogSoftmax Softmax Squeeze Stack Take'
      .split(' ')
      .map((kind) => [kind, 'axis']),
  ),
  BroadcastTo: 'shape',
  Clip: 'x_min x_max',
  Einsum: 'subscripts',
  Elu: 'alpha',
  Gelu: 'approximate',
  LeakyRelu: 'negative_slope',
  Moveaxis: 'source destination',
  Norm: 'ord axis keepdims',
  Normalize: 'axis order epsilon',
  OneHot: 'num_classes axis sparse',
  Pad: 'pad_width mode',
  ReLU: OF_LAYERS.ReLU,
  Repeat: 'repeats axis',
  Reshape: 'newshape',
  Resize: `${RESIZE} size`,
  Roll: 'shift axis',
  Round: 'decimals',
  Split: 'indices_or_sections axis',
  Swapaxes: 'axis1 axis2',
  Tile: 'repeats',
  Transpose: 'axes',
  Unstack: 'num axis',
};

/** Notes each setting that is switched on and that the layer would not honour. */
export function checkSettings(spec: LayerSpec, parts: LayerParts): void {
  const table = spec.isOperation ? OF_OPERATIONS : OF_LAYERS;
  const stem = spec.kind.replace(/[12]D/, '');
  const known = Object.hasOwn(table, stem) ? table[stem].split(' ') : [];
  for (const [name, value] of Object.entries(spec.config))
    if (value !== null && value !== false && !known.includes(name) && !OF_EVERY_LAYER.test(name))
      parts.lacks(name);
  if (spec.text('data_format', '') === 'channels_first')
    parts.lacks('channels_first', 'use channels_last in');
  if (/_from_/.test(JSON.stringify(spec.config.dtype ?? '')))
    parts.lacks('quantized weights', 'use the model from before quantize() was called on');
  // Keras stores the merged kernel alone, so the small matrices that it would train are lost.
  if (spec.number('lora_rank', 0) > 0 && parts.trainable)
    parts.lacksInTraining(`${spec.kind} (LoRA)`, 'freeze, or build without LoRA,');
}
