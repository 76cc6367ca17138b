export const EXPORT_FORMATS = ['tfjs', 'onnx', 'safetensors'] as const;
/** A format that a model is exported in. */
export type ExportFormat = (typeof EXPORT_FORMATS)[number];
