import type { Logger } from '../telemetry/logger.js';

const SHUTDOWN_TIMEOUT = 10_000;

/**
 * Resolves at SIGTERM or Ctrl-C, and from then on bounds the time to exit. A repeated signal
 * changes nothing: under `npm start` one Ctrl-C arrives twice, from the terminal and from npm.
 */
export function stopRequested(logger: Logger): Promise<void> {
  return new Promise<void>((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => resolve());
  }).then(() => {
    setTimeout(() => {
      logger.error({}, `Gave up a clean stop after ${SHUTDOWN_TIMEOUT / 1000} s.`);
      process.exit(1);
    }, SHUTDOWN_TIMEOUT);
  });
}
