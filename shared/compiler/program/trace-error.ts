import { InputError } from '../../base/errors.ts';

/** The model does something that a Program cannot hold. */
export class TraceError extends InputError {
  override name = 'TraceError';

  constructor(cause: string) {
    super(`The model cannot be traced: ${cause}; compute with TF.js tensor ops alone.`);
  }
}
