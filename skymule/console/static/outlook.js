/* What to read first: a live site's outlook, and the briefing on a plan or a finished run. */
"use strict";

const COMPASS = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"];
const WINDOWS_SHOWN = 3;

/* Each tile gives rows of a text and its class. The first row is its headline. */

function launchesTile({ controls, aircraft, weather }) {
  const flying = aircraft.filter((each) => each.on_sortie).length;
  const fleet = [`${flying} of ${aircraft.length} aircraft on a sortie`];
  if (controls.over) return [["The run is over"], fleet];
  if (controls.awaits_approval) return [["◆ Await approval", "due"], fleet];
  const reason = controls.waiting_for ?? weather?.forbids;
  if (reason) return [[controls.held ? "◆ Held" : "◆ Not now", "due"], [sentence(reason)]];
  const unfit = aircraft.every((each) => each.grounded || ["grounded", "not heard"].includes(each.phase));
  return [unfit ? ["◆ No aircraft is fit", "due"] : ["✓ Allowed", "fine"], fleet];
}

function weatherTile({ weather }) {
  const { wind_mps, wind_from_deg, rain_mm_per_h, celsius, wind_limit_mps, forbids } = weather ?? {};
  const from = wind_from_deg == null ? "" : ` from ${COMPASS[Math.round(wind_from_deg / 45) % 8]}`;
  const wind = wind_mps == null ? "No wind reading" : `Wind ${wind_mps.toFixed(1)} m/s${from}`;
  const rest = dotted(
    celsius != null && amount(celsius, "°C"),
    rain_mm_per_h != null && (rain_mm_per_h ? `rain or snow ${rain_mm_per_h} mm/h` : "dry"),
    wind_limit_mps == null ? "no wind limit" : `limit ${wind_limit_mps} m/s`,
  );
  return [forbids ? [`◆ ${wind}`, "due"] : [wind], [sentence(rest)]];
}

function windowsTile({ windows, forecast_until_s, time_s }) {
  if (!windows) return [["At any hour"], ["No forecast, and no limit on the hours"]];
  if (!windows.length) return [["◆ None in sight", "due"], [forecast_until_s && `Forecast until ${moment(forecast_until_s)}`]];
  const worded = ([start_s, end_s]) => {
    const sameDay = spelled(start_s, "date") === spelled(end_s, "date");
    const end = sameDay ? spelled(end_s, "minute") : spelled(end_s, "weekday", "minute");
    return [start_s <= time_s + 1 ? `Now, until ${end}` : `${spelled(start_s, "weekday", "minute")}–${end}`];
  };
  if (!forecast_until_s) return [worded(windows[0]), ["By the flying hours. No forecast"]];
  return windows.slice(0, WINDOWS_SHOWN).map(worded);
}

function trafficTile({ traffic }) {
  if (!traffic.length) return [["None heard"], ["Only ADS-B is seen"]];
  const worded = (other) => [dotted(other.name, other.at[2] == null ? "height unknown" : `${amount(other.at[2], "m")} above sea level`)];
  return [[`◆ ${traffic.length} near`, "due"], ...traffic.slice(0, 2).map(worded)];
}

function flatTile({ clusters, time_s }) {
  const [first] = clusters.filter((each) => each.flat_in_s != null).sort((a, b) => a.flat_in_s - b.flat_in_s);
  if (!first) return [["Not known"], ["No cluster's drain is known"]];
  const mark = first.cause === "energy" ? `${SYMBOLS[first.need]} ` : "";
  const when = first.flat_in_s ? `About ${moment(time_s + first.flat_in_s)}` : "";
  return [
    [`${mark}${first.name}, ${first.flat_in_s ? `in ${span(first.flat_in_s)}` : "flat now"}`, mark && first.need],
    [dotted(when, first.guessed && "a guess", first.coming && `${first.coming} is coming`, first.skipped && "skipped") || "No aircraft is coming"],
  ];
}

const TILES = { Launches: launchesTile, Weather: weatherTile, "Flyable next": windowsTile, "Other traffic": trafficTile, "First to go flat": flatTile };

function showOutlook(state) {
  byId("outlook").hidden = false;
  const tile = (name) => element("section", "tile", element("h2", "", name), element("div"));
  reconcile(byId("outlook"), Object.keys(TILES), String, tile, (node, name) => fillLines(node.lastChild, "p", TILES[name](state)));
}

function showBriefing(verdict, remarks) {
  byId("briefing").hidden = !verdict && !remarks.length;
  setText(byId("verdict"), verdict || "Still standing");
  fillLines(byId("remarks"), "li", remarks);
}

const notServed = (state) => state.clusters.filter((each) => each.unserved).map((each) => [`✕ Not served: ${each.name}: ${each.unserved}.`, "urgent"]);

function briefOnPlan(state, warnings) {
  const sorties = state.sorties.filter((sortie) => sortie.state === "planned");
  const served = new Set(sorties.flatMap((sortie) => sortie.clusters)).size;
  const length_s = Math.max(...sorties.map((sortie) => sortie.end_s)) - state.time_s;
  const remarks = [...notServed(state), ...warnings.map((text) => [`◆ Warning: ${text}.`, "due"])];
  showBriefing(
    sorties.length ? `This plan serves ${served} of ${counted(state.clusters.length, "cluster")}, with ${counted(sorties.length, "sortie")} in ${span(length_s)}` : "This plan has no sortie",
    remarks.length ? remarks : [["✓ No cluster is left out, and there is no warning.", "fine"]],
  );
}

function remarksOnCalls(calls) {
  if (!calls) return [];
  if (!calls.length) return [["✓ Nobody was needed.", "fine"]];
  return calls.map((call) => [`✕ Somebody was needed for ${call.needs === "visit" ? "a visit" : "an order"}, ${moment(Date.parse(call.time) / 1000)}: ${call.cause}`, "urgent"]);
}

function briefOnRun(state, calls) {
  const flown = state.sorties.filter((sortie) => sortie.state !== "planned");
  const completed = flown.filter((sortie) => sortie.state === "completed").length;
  const alarms = state.events.filter((event) => event.level === "alarm");
  showBriefing(
    flown.some((sortie) => sortie.planned_s) ? `${completed} of ${counted(flown.length, "sortie")} completed` : `${counted(flown.length, "flight")} in this log`,
    [...remarksOnCalls(calls), ...notServed(state), ...alarms.map((event) => [`▲ Alarm, ${moment(event.time_s)}: ${event.text}`, "urgent"])],
  );
}

/** Alarms that were acknowledged, and whose cause lasts. */
function briefOnStanding(state) {
  const loud = new Set(state.unacknowledged.map((alarm) => alarm.text));
  showBriefing("", state.alarms.filter((alarm) => !loud.has(alarm.text)).map((alarm) => [`▲ Since ${moment(alarm.time_s)}: ${alarm.text}`, "urgent"]));
}
