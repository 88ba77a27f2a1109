export type { Limits } from './config/limits.js';
export type { Authenticate, Credentials, RowcastOptions } from './config/options.js';
export { createRowcast, type Rowcast } from './rowcast.js';
export type { RowcastContext } from './schema/context.js';
export type { Logger } from './telemetry/logger.js';
