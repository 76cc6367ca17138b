import { enableFastWasm } from '../../node/worker/engine-flags.ts';
import { softwareVulkan } from './chromium.ts';

enableFastWasm();
const driver = softwareVulkan();
if (driver) process.env.VK_ICD_FILENAMES = driver;
