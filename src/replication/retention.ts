import type { Lsn } from '../postgres/lsn.js';

/** Remembers how far the stream had got at each moment, to say where the anchor belongs. */
export class RetentionClock {
  private readonly marks: { time: number; lsn: Lsn }[] = [];

  constructor(private readonly retentionMs: number) {}

  /** Notes `lsn`, and returns the newest one that is now older than the retention, if any is. */
  mark(time: number, lsn: Lsn): Lsn | undefined {
    this.marks.push({ time, lsn });
    let due: Lsn | undefined;
    while (this.marks[0] && this.marks[0].time <= time - this.retentionMs) {
      due = this.marks.shift()!.lsn;
    }
    return due;
  }
}
