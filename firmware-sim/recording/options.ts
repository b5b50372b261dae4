import type { TimeZone } from '../../protocol/text/time-zone.js';

export const TIME_FORMATS = ['dmy', 'mdy', 'ymd', 's', 'ms', 'us', 'ns', 'excel'] as const;
export type TimeFormat = (typeof TIME_FORMATS)[number];

export const DECIMAL_MARKS = ['point', 'comma'] as const;
export type DecimalMark = (typeof DECIMAL_MARKS)[number];

/** What the user said about a recording. Each field is the flag of the same name. */
export interface RecordingOptions {
  /** Without it, each file is one device. */
  device?: string;
  time: string[];
  channels: string[];
  /** The name column and the value column of a long layout. */
  long?: string[];
  /** The one channel of a table with a column per device, or per time of day. */
  wide?: string;
  /** Of the times that name none. Without it they are UTC. */
  zone?: TimeZone;
  skipDevices?: string[];
  encoding?: string;
  decimal?: DecimalMark;
  timeFormat?: TimeFormat;
  /** More spellings of a gap. */
  gaps?: string[];
  deviceCase?: 'keep' | 'ignore';
  padRows?: boolean;
  skipBadRows?: boolean;
}
