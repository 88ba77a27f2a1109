import { fork } from 'node:child_process';
import { once } from 'node:events';

type Methods = Record<string, (...args: any[]) => unknown>;

/** In a child process: answers the parent's calls, and ends with it. */
export function serve(methods: Methods) {
  process.on('disconnect', () => process.exit());
  process.on('message', ([name, ...args]: [string, ...unknown[]]) => {
    void Promise.resolve(methods[name]!(...args)).then((value) => process.send!([value]));
  });
}

/** Starts `file` as a child process. One call runs at a time. */
export function startChild(file: string) {
  const child = fork(new URL(file, import.meta.url));
  const exited = once(child, 'exit');
  const died = exited.then(() => Promise.reject(new Error(`${file} has exited`)));
  died.catch(() => undefined);
  return {
    pid: child.pid!,
    async call<T = void>(name: string, ...args: unknown[]): Promise<T> {
      child.send([name, ...args]);
      return (await Promise.race([once(child, 'message'), died]))[0][0];
    },
    async stop() {
      child.kill('SIGKILL');
      await exited;
    },
  };
}
