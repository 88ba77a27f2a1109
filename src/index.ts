export type { Limits } from './config/limits.js';
export type {
  Authenticate,
  Credentials,
  RowcastContext,
  RowcastOptions,
} from './config/options.js';
export { createRowcast, type Rowcast } from './rowcast.js';
export type { Logger } from './telemetry/logger.js';
