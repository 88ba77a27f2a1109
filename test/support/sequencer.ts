import { BaseSequencer, type TestSpecification } from 'vitest/node';

const SLOW = /\/(oracle|chaos|resume|back-pressure|failover)\.test\.ts$/;

/** On a first run vitest goes by file size, which leaves one worker alone with the oracle. */
export class SlowFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]) {
    const rank = ({ moduleId }: TestSpecification) => Number(!SLOW.test(moduleId));
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}
