/** The library's entry in a browser. */
import { useBrowserHost } from './library/host.ts';
// Inlined, so that it works whatever bundles the page, and from any address.
import ComputeThread from './worker/thread.ts?worker&inline';

export * from '../shared/api/library.ts';

useBrowserHost(() => new ComputeThread());
