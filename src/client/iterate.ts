import type { Sink } from 'graphql-ws';

/**
 * A subscription as an async iterator. A bare generator would not do: it subscribes only at the
 * first `next()`, and does not notice `return()` while it waits for an event.
 */
export function iterate<T>(subscribe: (sink: Sink<T>) => () => void): AsyncIterableIterator<T> {
  let queue: T[] = [];
  let outcome: { error: unknown } | 'complete' | undefined;
  let left = false;
  let wake = (): void => undefined;

  function settle(how: NonNullable<typeof outcome>): void {
    outcome ??= how;
    wake();
  }

  const stop = subscribe({
    next(value) {
      queue.push(value);
      wake();
    },
    error: (error) => settle({ error }),
    complete: () => settle('complete'),
  });

  async function* drain(): AsyncGenerator<T> {
    while (queue.length > 0 || !outcome) {
      if (queue.length === 0) await new Promise<void>((resolve) => (wake = resolve));
      const batch = queue;
      queue = [];
      for (const value of batch) if (!left) yield value;
    }
    if (outcome !== 'complete') throw outcome.error;
  }
  const values = drain();

  function leave(how: NonNullable<typeof outcome>): Promise<IteratorResult<T>> {
    left = true;
    settle(how);
    stop();
    return Promise.resolve({ done: true, value: undefined });
  }

  return {
    next: () => values.next(),
    return: () => leave('complete'),
    throw: (error: unknown) => leave({ error }),
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
