import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { HushsumError } from '../../scheme/error.js';
import { hourly, prepare } from './recording-fixture.js';

const PLAIN = `device,time,temp,note
attic,2024-01-31T10:00:00Z,21.5,ok
Küche,2024-01-31T10:00:00Z,-3.25,ok
shed,2024-01-31T10:00:00Z,7,ok
attic,2024-01-31T11:00:00Z,NA,ok
Küche,2024-01-31T11:00:00Z,1200.5,ok
shed,2024-01-31T11:00:00Z,0,ok
`;
const ROUNDS = {
  '2024-01-31T10:00': [['-3.25'], ['21.5'], ['7']],
  '2024-01-31T11:00': [['1200.5'], [null], ['0']],
};
const [HEADER, ...ROWS] = PLAIN.trim().split('\n');
const asJson = (shape) => ROWS.map((row) => shape(...row.split(','))).join('\n');

describe('the same recording, however it was saved', () => {
  it.each(
    Object.entries({
      plain: PLAIN,
      'UTF-8 with a mark': `\ufeff${PLAIN}`,
      'UTF-16 with a mark': Buffer.from(`\ufeff${PLAIN}`, 'utf16le'),
      'big-endian UTF-16 without one': Buffer.from(PLAIN, 'utf16le').swap16(),
      'Windows-1252': Buffer.from(PLAIN, 'latin1'),
      CRLF: PLAIN.replaceAll('\n', '\r\n'),
      CR: PLAIN.replaceAll('\n', '\r'),
      'doubled CR and Ctrl-Z': `${PLAIN.replaceAll('\n', '\r\r\n')}\x1a`,
      'semicolons and decimal commas': PLAIN.replaceAll(',', ';').replaceAll('.', ',').replace('1200', '1.200'),
      'quoted decimal commas': PLAIN.replace(/(-?\d+)\.(\d+)/g, '"$1,$2"'),
      'grouped thousands': PLAIN.replace('1200.5', '"1,200.5"'),
      tabs: PLAIN.replaceAll(',', '\t').replace('NA', ''),
      'single spaces': PLAIN.replaceAll(',', ' ').replace('NA', ''),
      'aligned columns': PLAIN.replaceAll(',', '   ')
        .replace(/^/gm, ' ')
        .replace(/T(?=\d)/g, ' '),
      'quotes and stray spaces': PLAIN.replace(/[^,\n]+/g, ' "$&" '),
      'blank rows': PLAIN.replaceAll('\n', '\n\n,,,\n  \n'),
      'trailing delimiters': PLAIN.replaceAll('\n', ',\n'),
      'a title that names the columns': `device time temp\n5" sensors, "new\nsep=,\n\n${PLAIN}`,
      comments: `# device,time,temp\n${HEADER}\n# moved 2024-01-31\n${ROWS.join('\n')}\n#end`,
      'a commented header': `# ${PLAIN}`,
      'letter case in the header': PLAIN.replace(HEADER, ' Device , TIME,Temp\u00a0,note'),
      'a note of two lines': PLAIN.replace('ok', '"one,\ntwo"'),
      'reversed rows': [HEADER, ...ROWS.toReversed()].join('\n'),
      'joined files': [HEADER, ...ROWS.slice(0, 2), `\ufeff${HEADER}`, ...ROWS.slice(2)].join('\n'),
      'a file a day, each saved its own way': {
        'b.csv': [HEADER, ...ROWS.slice(3)].join('\n').replaceAll(',', ';').replaceAll('.', ','),
        'a.csv': [HEADER, ...ROWS.slice(0, 3)].join('\n'),
      },
      'full-width digits': PLAIN.replace('21.5', '２１．５'),
      'JSON Lines':
        '// export\n' + asJson((device, time, temp) => JSON.stringify({ device, time, temp: Number(temp) })),
      "Python's NaN": asJson((d, t, v) => `{"temp": ${v.replace('NA', 'NaN')}, "time": "${t}", "device": "${d}"}`),
    }),
  )('%s', (_, saved) => {
    expect(prepare(saved)).toMatchObject({ rounds: ROUNDS, names: ['Küche', 'attic', 'shed'] });
  });

  it('takes each file for a device when no column names one', () => {
    const file = (name) => [
      'time,temp',
      ...ROWS.filter((row) => row.startsWith(name)).map((row) => row.split(',').slice(1, 3)),
    ];
    const files = Object.fromEntries(
      ['shed', 'Küche', 'attic'].map((name) => [`logs/${name}.csv`, file(name).join('\n')]),
    );
    expect(prepare(files, { device: undefined })).toMatchObject({ rounds: ROUNDS, names: ['Küche', 'attic', 'shed'] });
  });

  it('reads nested JSON, and serial numbers that a double would merge', () => {
    const lines = [1, 2, 3].map((n) => `{"device":8991101200003204510${n},"time":1706695200,"air":{"temp":${n}.125}}`);
    expect(prepare(lines.join('\n'), { channels: ['air.temp'] })).toMatchObject({
      rounds: { '2024-01-31T10:00': [['1.125'], ['2.125'], ['3.125']] },
      names: ['89911012000032045101', '89911012000032045102', '89911012000032045103'],
    });
  });

  it('says when it had to assume a code page, and takes another', () => {
    const saved = Buffer.from(PLAIN, 'latin1');
    expect(prepare(saved).said).toMatch(/Windows-1252.*--encoding/);
    expect(prepare(saved, { encoding: 'windows-1251' }).names).toContain('Kьche');
  });
});

describe('a file that cannot be read', () => {
  it.each([
    ['an unquoted decimal comma', PLAIN.replace('-3.25', '-3,25'), /a\.csv:3 has 5 cells.*decimal commas/],
    ['a cut-off row', PLAIN.replace('1200.5,ok', '12'), /a\.csv:6 has 3 cells.*--pad-rows/],
    ['a unit', PLAIN.replace(',7,', ',7 °C,'), /a\.csv:4 "7 °C" in "temp" is not a number/],
    ['an unknown gap', PLAIN.replace('NA', 'err'), /a\.csv:5 .*--gaps "err"/],
    ['a total', `${PLAIN}Total,,1225.75,`, /a\.csv:8 "" is not a time.*--skip-bad-rows/],
    ['a nameless device', PLAIN.replace('shed', ''), /a\.csv:4 has nothing in "device"/],
    ['an open quote', PLAIN.replace('7,ok', '7,"ok'), /a\.csv:4 opens a quote/],
    [
      'a quote that swallows rows',
      PLAIN.replace('7,ok', '7,"ok').replace('5,ok\nshed,2024-01-31T11', '5,"ok"\nshed,2024-01-31T11'),
      /a\.csv:4 opens a quote/,
    ],
    ['a row that may be commented out', PLAIN.replace('shed', '#shed'), /a\.csv:4 is either a row that was commented/],
    ['a missing column', `Title\n${PLAIN.replace('temp', 'tmp')}`, /a\.csv:2 has no column "temp".*--channels.*"tmp"/],
    ['a doubled column', PLAIN.replace('note', 'temp'), /a\.csv:1 columns 3 and 4/],
    ['a bad line after a note of two lines', PLAIN.replace('ok', '"a\nb"').replace('NA', '?'), /a\.csv:6 /],
    ['broken JSON', '{"device":"a","time":1706695200,"temp":1}\n\n{"device":', /a\.csv:3 is not a JSON object/],
    [
      'another code page',
      Buffer.from(PLAIN.replace('shed', '\xf1\xe0\xf0\xe0\xe9'), 'latin1'),
      /a\.csv:4 .*--encoding/,
    ],
    ['a stray byte in UTF-8', Buffer.concat([Buffer.from(PLAIN.trim()), Buffer.of(0xff)]), /a\.csv:7 is not UTF-8/],
    ['what a power cut leaves', PLAIN.replace('NA', '\0\0'), /a\.csv:5 holds zero bytes/],
    ['a JSON document', '{\n"data":[{"device":"a"}]}', /jq -c/],
    ['a header alone', HEADER, /no rows under the header/],
    ['nothing', '\n', /a\.csv is empty/],
    ['a spreadsheet', 'PK\x03\x04…', /save it as CSV/],
    ['a channel of gaps', hourly(['NA']), /no row has a value for "temp"/],
  ])('names the place and the cure for %s', (_, saved, message) => {
    expect(() => prepare(saved)).toThrow(message);
  });

  it('is settled by the flag that the message names', () => {
    expect(prepare(PLAIN.replace('NA,ok', '').replace('0,ok', '0'), { padRows: true }).rounds).toEqual(ROUNDS);
    expect(prepare(PLAIN.replace('NA', '-999.0'), { gaps: ['-999'] }).rounds).toEqual(ROUNDS);
    const skipping = prepare(`${PLAIN}Total,,1225.75,\nend`, { skipBadRows: true });
    expect(skipping).toMatchObject({ rounds: ROUNDS, said: expect.stringMatching(/Skipped 2 bad rows/) });
  });

  it('never fails with anything but advice, however it is damaged', () => {
    const edit = fc.tuple(
      fc.nat(PLAIN.length),
      fc.nat(9),
      fc.string({ unit: fc.constantFrom(...',;"\n\t #.-e9{'), maxLength: 3 }),
    );
    fc.assert(
      fc.property(fc.array(edit, { maxLength: 4 }), (edits) => {
        const damaged = edits.reduce((text, [at, cut, put]) => text.slice(0, at) + put + text.slice(at + cut), PLAIN);
        try {
          prepare(damaged);
        } catch (error) {
          expect(error).toBeInstanceOf(HushsumError);
        }
      }),
      { seed: 1, numRuns: 300 },
    );
  });
});

describe('long layouts', () => {
  const rooms = ['attic', 'hall', 'shed'];
  const both = {
    '2024-01-31T10:00': [
      ['20', '40'],
      ['21', '41'],
      ['22', '42'],
    ],
  };
  const channels = ['temperature', 'humidity'];
  const history = ['entity_id,state,last_changed', 'sun.sun,above_horizon,2024-01-31T08:00:00.000Z']
    .concat(rooms.map((room, n) => `sensor.${room}_temperature,2${n},2024-01-31T10:0${n}:07.123Z`))
    .concat(rooms.map((room, n) => `sensor.${room}_humidity,4${n},2024-01-31T10:1${n}:00.000Z`))
    .concat('sensor.hall_humidity,unavailable,2024-01-31T10:30:00.000Z')
    .join('\n');
  const assistant = { device: 'entity_id', time: ['last_changed'], everyMs: 3_600_000 };

  it("splits Home Assistant's entities into devices and channels", () => {
    expect(prepare(history, { ...assistant, channels })).toMatchObject({ rounds: both, names: rooms });
  });

  it('warns when the states of unlike sensors are summed as one', () => {
    const { said } = prepare(history.replace(/sun.*\n/, ''), { ...assistant, channels: ['state'] });
    expect(said).toContain('--channels humidity,temperature');
  });

  const annotated = `#group,false,false,false,false,true,true,true
#datatype,string,long,dateTime:RFC3339,double,string,string,string
#default,_result,,,,,,
,result,table,_time,_value,_field,_measurement,room
${rooms.map((room, n) => `,,${n},2024-01-31T10:00:00Z,2${n},temperature,air,${room}`).join('\n')}

#datatype,string,long,string,string,string,dateTime:RFC3339,long,string
,result,table,room,_field,_measurement,_time,_value,floor
${rooms.map((room, n) => `,,${n + 3},${room},humidity,air,2024-01-31T10:00:00Z,4${n},1`).join('\n')}
,,6,hall,status,air,2024-01-31T10:00:09Z,fine,1
`;
  const influx = { device: 'room', time: ['_time'] };

  it("reads InfluxDB's tables, each by its own header", () => {
    expect(prepare(annotated, { ...influx, channels }).rounds).toEqual(both);
  });

  it('refuses to mix two series in one channel', () => {
    expect(() => prepare(annotated, { ...influx, channels: ['_value'] })).toThrow(/a\.csv:11 .*would mix/);
    const two = annotated.replaceAll('humidity,air', 'temperature,soil');
    expect(() => prepare(two, { ...influx, channels: ['temperature'] })).toThrow(
      /"air.temperature" and "soil.temperature"/,
    );
    expect(prepare(two, { ...influx, channels: ['air.temperature', 'soil.temperature'] }).rounds).toEqual(both);
  });

  it('lists the series when a channel is not among them', () => {
    expect(() => prepare(annotated, { ...influx, channels: ['temp'] })).toThrow(/series there are "air.temperature"/);
  });

  it("reads InfluxDB 1's tags and nanoseconds", () => {
    const rows = rooms.map((room, n) => `air,"floor=1,room=${room}",1706695200000000000,2${n},4${n}`);
    const saved = rows.map((row) => `name,tags,time,temperature,humidity\n${row}\n`).join('');
    expect(prepare(saved, { device: 'room', channels })).toMatchObject({ rounds: both, names: rooms });
  });

  it('takes any two columns with --long', () => {
    const rows = rooms.flatMap((room, n) => [
      `${room},1706695200,temperature,2${n}`,
      `${room},1706695200,humidity,4${n}`,
    ]);
    expect(prepare(['device,time,what,n', ...rows].join('\n'), { channels, long: ['what', 'n'] }).rounds).toEqual(both);
  });
});
