import type { Table } from '../catalog/types.js';
import { ClientError } from '../errors.js';
import { policyError, tableLabel } from '../query/access.js';
import type { Audience, Listener, Viewer } from '../routing/audience.js';
import type { Logger } from '../telemetry/logger.js';
import type { Program } from './programs.js';
import type { Image, Outcome, TurnRunner } from './turns.js';

/** The images that passed, or the error for whoever asked. */
export type Ruling = ReadonlySet<Image> | ClientError;

const NOTHING: Ruling = new Set();

/** Puts questions about identities and filters to Postgres, and words its failures for clients. */
export class Examiner {
  /** `reconcile` ends the subscriptions whose rows were deleted, and restores lost ones. */
  constructor(
    private readonly runner: TurnRunner,
    private readonly reconcile: () => Promise<void>,
    private readonly logger: Logger,
  ) {}

  /** Works out the routing keys of identities that are new to `audience`. */
  async learnKeys<L extends Listener>(audience: Audience<L>, program: Program): Promise<void> {
    const asks = new Map([...audience.newcomers].map((viewer) => [viewer, []]));
    for (const [viewer, { answer }] of await this.asViewers(program, asks)) {
      const keys = answer === undefined ? undefined : (JSON.parse(answer) as (string | null)[][]);
      audience.setKeys(
        viewer,
        keys?.map((values) => values.filter((value) => value !== null)),
      );
    }
  }

  async policies<L extends Listener>(
    table: Table,
    program: Program,
    asks: Map<Viewer<L>, Image[]>,
  ): Promise<Map<Viewer<L>, Ruling>> {
    const rulings = new Map<Viewer<L>, Ruling>();
    let logged = false;
    for (const [viewer, first] of await this.asViewers(program, asks)) {
      const images = asks.get(viewer)!;
      const tooMany = first.failure?.timedOut && images.length > 1;
      const { passed, failure } = tooMany ? await this.rowByRow(program, viewer, images) : first;
      if (failure && !logged) {
        this.logger.warn({ table: tableLabel(table), cause: failure.cause }, 'A policy failed');
        logged = true;
      }
      const what = failure?.timedOut ? 'ran past the time limit' : 'raised an error';
      rulings.set(viewer, failure ? policyError(table, what) : (passed ?? NOTHING));
    }
    return rulings;
  }

  async filters(
    table: Table,
    program: Program,
    turns: { subject: string; images: Image[] }[],
  ): Promise<Ruling[]> {
    return (await this.runner.run(program, turns)).map(({ passed, failure }) => {
      if (!failure) return passed ?? NOTHING;
      this.logger.warn({ table: tableLabel(table), cause: failure.cause }, 'A filter failed');
      return failure.timedOut
        ? new ClientError('LIMIT_EXCEEDED', 'The filter ran past the time limit. Simplify it.')
        : new ClientError('BAD_USER_INPUT', 'Postgres could not apply the filter. Simplify it.');
    });
  }

  /** The limit is on one row: a bulk write must not make a sound policy fail. */
  private async rowByRow<L extends Listener>(
    program: Program,
    viewer: Viewer<L>,
    images: Image[],
  ): Promise<Outcome> {
    const passed = new Set<Image>();
    for (const image of images) {
      const outcome = (await this.asViewers(program, new Map([[viewer, [image]]]))).get(viewer);
      if (!outcome?.passed) return outcome ?? {};
      if (outcome.passed.has(image)) passed.add(image);
    }
    return { passed };
  }

  /** Each viewer's turn runs under the row of one of its subscriptions. Those who left have none. */
  private async asViewers<L extends Listener>(
    program: Program,
    asks: Map<Viewer<L>, Image[]>,
  ): Promise<Map<Viewer<L>, Outcome>> {
    const outcomes = new Map<Viewer<L>, Outcome>();
    const subjectOf = (viewer: Viewer<L>): string | undefined =>
      viewer.seats.values().next().value?.listener.id;
    let waiting = [...asks.keys()];
    for (let round = 0; (waiting = waiting.filter(subjectOf)).length > 0; round++) {
      if (round > 20) throw new Error('rowcast.subscription lacks the rows of live subscriptions');
      const turns = waiting.map((viewer) => ({
        subject: subjectOf(viewer)!,
        images: asks.get(viewer)!,
      }));
      const results = await this.runner.run(program, turns);
      let unexplained = false;
      waiting = waiting.filter((viewer, i) => {
        const outcome = results[i]!;
        const gone = !outcome.passed && !outcome.failure && outcome.answer === undefined;
        if (!gone) outcomes.set(viewer, outcome);
        unexplained ||= gone && subjectOf(viewer) === turns[i]!.subject;
        return gone;
      });
      if (unexplained) await this.reconcile();
    }
    return outcomes;
  }
}
