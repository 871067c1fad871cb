const MONTHS = 'Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec'.split(' ');

/** The three forms of RFC 9110, section 5.6.7. All are in UTC. */
const FORMS = [
  /^\w{3}, (?<day>\d\d) (?<month>\w{3}) (?<year>\d{4}) (?<time>\d\d:\d\d:\d\d) GMT$/,
  /^\w{6,9}, (?<day>\d\d)-(?<month>\w{3})-(?<year>\d\d) (?<time>\d\d:\d\d:\d\d) GMT$/,
  /^\w{3} (?<month>\w{3}) (?<day>[ \d]\d) (?<time>\d\d:\d\d:\d\d) (?<year>\d{4})$/,
];

/** Returns NaN for anything else. `Date.parse` would take `2030` for a date, and the third form for local time. */
export function parseHttpDate(text: string | undefined): number {
  const parts = FORMS.map((form) => form.exec(text ?? '')?.groups).find(Boolean);
  if (!parts) return NaN;
  const pad = (number: number): string => String(number).padStart(2, '0');
  const day = Number(parts.day);
  const time = Date.parse(
    `${fullYear(parts.year ?? '')}-${pad(MONTHS.indexOf(parts.month ?? '') + 1)}-${pad(day)}T${parts.time}Z`,
  );
  return new Date(time).getUTCDate() === day ? time : NaN;
}

/** A year of two digits is at most 50 years ahead. */
function fullYear(digits: string): number {
  const latest = new Date().getUTCFullYear() + 50;
  return digits.length === 4 ? Number(digits) : latest - ((latest - Number(digits)) % 100);
}
