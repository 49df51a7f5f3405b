/* Amounts, needs and times in words. Every time is the site's, wherever the browser is. */
"use strict";

const SYMBOLS = { unserved: "✕", urgent: "▲", due: "◆", unknown: "○", fine: "●" };
const NEED_ORDER = { unserved: 0, urgent: 1, due: 2, unknown: 3, fine: 4 };
const STALE_S = 5;

/** Nothing vouches for a cluster that has never reported. */
const needOf = (cluster) => (cluster.guessed && cluster.need === "fine" ? "unknown" : cluster.need);
const isStale = (aircraft) => aircraft.age_s == null || aircraft.age_s > STALE_S;

function span(seconds) {
  if (seconds == null) return "–";
  if (seconds < 90) return `${Math.round(seconds)} s`;
  if (seconds < 5400) return `${(seconds / 60).toFixed(seconds < 600 ? 1 : 0)} min`;
  return seconds < 172800 ? `${(seconds / 3600).toFixed(1)} h` : `${Math.round(seconds / 86400)} days`;
}

const GROUPED = new Intl.NumberFormat("en");
const amount = (value, unit) => (value == null ? "–" : `${GROUPED.format(Math.round(value) || 0)} ${unit}`);
const percent = (share) => (share == null ? "–" : `${Math.round(share * 100)} %`);
const counted = (count, thing) => `${count} ${thing}${count === 1 ? "" : "s"}`;
const dotted = (...parts) => parts.filter(Boolean).join(" · ");
const sentence = (text) => text[0].toUpperCase() + text.slice(1);

const calendar = { zone: "UTC" };

/** A browser that does not know the zone shows UTC, and says so. */
function useZone(timeZone) {
  const format = (options) => new Intl.DateTimeFormat("en-GB", { timeZone, ...options });
  try {
    Object.assign(calendar, {
      zone: timeZone, second: format({ timeStyle: "medium" }), minute: format({ timeStyle: "short" }),
      day: format({ day: "numeric", month: "short" }), weekday: format({ weekday: "short", day: "numeric", month: "short" }),
      date: format({ weekday: "short", day: "numeric", month: "short", year: "numeric" }),
    });
  } catch {
    useZone("UTC");
  }
}

/** A plan has no date, and counts from its first launch. */
const isDated = (time_s) => time_s >= 1e8;
const spelled = (time_s, ...forms) =>
  isDated(time_s) ? forms.map((form) => calendar[form].format(time_s * 1000).replace(",", "")).join(" ") : `+${span(time_s)}`;
const moment = (time_s) => spelled(time_s, "day", "minute");
