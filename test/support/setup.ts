import { prepareProcess } from '../../node/worker/process-setup.ts';

prepareProcess();
