import type { Judge } from '../authorization/judge.js';
import type { Rulebook } from '../authorization/rulebook.js';
import type { Limits } from '../config/limits.js';
import type { ChangeLog } from '../log/log.js';
import type { Pool } from '../postgres/pool.js';
import type { StreamClock } from '../registry/clock.js';
import type { Registry } from '../registry/registry.js';
import type { LiveSchema } from '../schema/live.js';
import type { Logger } from '../telemetry/logger.js';
import type { Metrics } from '../telemetry/metrics.js';

/** The earlier stages, as delivery uses them. */
export interface Services {
  schema: LiveSchema;
  log: ChangeLog;
  clock: StreamClock;
  registry: Registry;
  rulebook: Rulebook;
  judge: Judge;
  pools: Record<'check' | 'relation' | 'snapshot', Pool>;
  limits: Limits;
  routing: boolean;
  logger: Logger;
  metrics: Metrics;
  /** Aborts when the server closes. */
  closing: AbortSignal;
}
