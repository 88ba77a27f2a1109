import type pg from 'pg';
import { messageOf } from '../errors.js';
import { sqlState } from '../postgres/connection.js';
import { isTransient, type Pool } from '../postgres/pool.js';
import { arrayText, literal } from '../postgres/sql.js';
import { retryIf, type Program } from './programs.js';

/** A row literal. Equal rows share one object. */
export interface Image {
  readonly text: string;
}

export interface Turn {
  subject: string;
  images: Image[];
}

export interface Failure {
  timedOut: boolean;
  /** Postgres's own words. They can quote rows, so they are for the log alone. */
  cause: string;
}

/** Exactly one of the fields is set, or none if the subject's row is gone. */
export interface Outcome {
  /** For a turn with images, those that passed. */
  passed?: Set<Image>;
  /** For a turn without. */
  answer?: string;
  failure?: Failure;
}

interface Reply {
  answers: (string | null)[];
  failures: [turn: number, state: string, message: string][];
}

const MAX_TURNS = 4000;
/** A call starts no turn after this long, so that other tables get the connection. */
const SLICE = 250;
const CANCELED = '57014';

const defined = new WeakMap<pg.PoolClient, Map<string, Program>>();

/** Runs programs in Postgres. A turn that raises or times out fails alone. */
export class TurnRunner {
  private readonly slice: number;

  /** The pool's statement_timeout must be `timeout`. */
  constructor(
    private readonly pool: Pool,
    timeout: number,
  ) {
    this.slice = Math.ceil(Math.min(SLICE, timeout / 4));
  }

  async run(program: Program, turns: Turn[]): Promise<Outcome[]> {
    const outcomes: Outcome[] = [];
    while (outcomes.length < turns.length) {
      const next = turns.slice(outcomes.length, outcomes.length + MAX_TURNS);
      outcomes.push(...(await this.call(program, next)));
    }
    return outcomes;
  }

  /** The outcomes of the first few turns: at least one. */
  private async call(program: Program, turns: Turn[]): Promise<Outcome[]> {
    const numbers = new Map<Image, number>();
    const picks: number[] = [];
    const ends = turns.map((turn) => {
      for (const image of turn.images) {
        if (!numbers.has(image)) numbers.set(image, numbers.size + 1);
        picks.push(numbers.get(image)!);
      }
      return picks.length;
    });
    const images = [...numbers.keys()];
    const subjects = arrayText(turns.map((turn) => turn.subject));
    const texts = arrayText(images.map((image) => image.text));

    let reply: Reply;
    try {
      reply = await this.invoke(program, [
        subjects,
        texts,
        `{${ends.join()}}`,
        `{${picks.join()}}`,
      ]);
    } catch (error) {
      if (isTransient(error) || !sqlState(error) || sqlState(error) === CANCELED) throw error;
      await this.pool.query(`do ${literal(`begin ${retryIf(program.outdated)} end`)}`);
      // One image that no longer fits its type, say, must not fail the turns without it.
      if (turns.length > 1) return this.call(program, turns.slice(0, turns.length >> 1));
      return [{ failure: { timedOut: false, cause: messageOf(error) } }];
    }

    const outcomes = reply.answers.map((answer, i): Outcome => {
      if (answer === null) return {};
      if (turns[i]!.images.length === 0) return { answer };
      return { passed: new Set(answer ? answer.split(',').map((n) => images[+n - 1]!) : []) };
    });
    for (const [turn, state, cause] of reply.failures) {
      outcomes[turn] = { failure: { timedOut: state === CANCELED, cause } };
    }
    return outcomes;
  }

  private invoke(program: Program, values: string[]): Promise<Reply> {
    return this.pool.use(async (client) => {
      const known = defined.get(client) ?? new Map<string, Program>();
      // The same text may mean another table by now, and cached plans may predate a change of roles.
      if (known.get(program.name) !== program) {
        await client.query(`discard plans; ${program.definition}`);
      }
      defined.set(client, known.set(program.name, program));
      const { rows } = await client.query<{ reply: Reply }>({
        name: program.name,
        text: `select ${program.name}($1, $2, $3, $4, ${this.slice}) as reply`,
        values,
      });
      return rows[0]!.reply;
    });
  }
}
