import { pino } from 'pino';
import pretty from 'pino-pretty';

type LogMethod = (fields: Record<string, unknown>, message: string) => void;

/** The part of pino that rowcast uses. */
export interface Logger {
  debug: LogMethod;
  info: LogMethod;
  warn: LogMethod;
  error: LogMethod;
}

/** Readable lines on a terminal, JSON anywhere else. */
export function createLogger(level = 'info'): Logger {
  if (!process.stdout.isTTY) return pino({ level });
  return pino({ level }, pretty({ ignore: 'pid,hostname', singleLine: true, sync: true }));
}
