/* The lists and tables: schedule, sorties, clusters, events and strategies. */
"use strict";

const STATE_MARKS = { planned: "", flying: "➤ ", completed: "✓ ", flown: "✓ " };
const TICK_PX = 160;

function showSchedule(state, sorties, chosen, onSortie) {
  byId("schedule-panel").hidden = !sorties.length;
  if (!sorties.length) return;
  const start_s = Math.min(state.time_s, ...sorties.map((sortie) => sortie.start_s));
  const length_s = Math.max(state.time_s, start_s + 60, ...sorties.map((sortie) => sortie.end_s)) - start_s;
  const across = (seconds) => `${((100 * seconds) / length_s).toFixed(1)}%`;
  const names = [...new Set([...state.aircraft.map((each) => each.name), ...sorties.map((each) => each.uav).sort()])];
  const lane = (name) => element("div", "lane", element("span", "", name), element("div"));
  byId("timeline").style.setProperty("--now", `min(${across(state.time_s - start_s)}, 100% - 2px)`);
  reconcile(byId("timeline"), names, String, lane, (row, name) => {
    const own = sorties.filter((sortie) => sortie.uav === name);
    reconcile(row.lastChild, own, (sortie) => sortie.id, (sortie) => button("", "", () => onSortie(sortie.id)), (bar, sortie) => {
      setClass(bar, sortie.state in STATE_MARKS ? sortie.state : "");
      bar.style.left = across(sortie.start_s - start_s);
      bar.style.width = across(sortie.end_s - sortie.start_s);
      bar.title = `${sortie.uav}, ${sortie.state}, ${moment(sortie.start_s)}: ${sortie.clusters.join(", ")}`;
      bar.setAttribute("aria-pressed", sortie.id === chosen);
      setText(bar, (STATE_MARKS[sortie.state] ?? `✕ ${sortie.state}: `) + sortie.clusters.join(", "));
    });
  });
  const days = [...new Set([start_s, start_s + length_s].map((time_s) => spelled(time_s, "weekday")))];
  setText(byId("schedule-note"), isDated(start_s) ? days.join(" to ") : "from the start");
  const steps = Math.min(Math.max(Math.floor(byId("ticks").clientWidth / TICK_PX), 1), 6);
  const forms = days.length > 1 ? ["day", "minute"] : [length_s < 600 ? "second" : "minute"];
  byId("ticks").style.gridTemplateColumns = `minmax(0, 1fr) ${"minmax(0, 2fr) ".repeat(steps - 1)}minmax(0, 1fr)`;
  fillLines(byId("ticks"), "span", Array.from({ length: steps + 1 }, (_, n) => [spelled(start_s + (length_s * n) / steps, ...forms)]));
}

/** Those of a past day have a `number`, and cannot be chosen. */
function showSorties(sorties, onSortie) {
  const minutes = (seconds) => (seconds == null ? null : `${(seconds / 60).toFixed(1)} min`);
  const energy = (wh) => (wh == null ? null : amount(wh, "Wh"));
  const against = (flown, planned) => (flown && planned ? `${flown} (${planned})` : flown ?? (planned ? `(${planned})` : "–"));
  const isPlan = sorties.every((sortie) => sortie.state === "planned");
  const both = isPlan ? (_, planned) => planned : against;
  setText(byId("sorties-note"), isPlan ? "as planned" : "flown (planned)");
  fillTable(byId("sorties"), [...sorties].sort((a, b) => a.start_s - b.start_s), (sortie) => sortie.id ?? `past ${sortie.number}`, (sortie) => [
    sortie.uav, moment(sortie.start_s), [sortie.clusters.join(", ") || "–", "prose"],
    sortie.state in STATE_MARKS ? STATE_MARKS[sortie.state] + sortie.state : [`✕ ${sortie.state}${sortie.reason ? `: ${sortie.reason}` : ""}`, "prose urgent"],
    both(minutes(sortie.flown_s), minutes(sortie.planned_s)), both(energy(sortie.used_wh), energy(sortie.planned_wh)),
  ], sorties[0]?.number ? null : onSortie);
}

function showDays(days) {
  const worded = ({ day, sorties, completed }) => [day, `${day}: ${completed} of ${sorties} completed`];
  byId("day").hidden = !days.length;
  reconcile(byId("day"), [["", "Latest and planned"], ...days.map(worded)], ([day]) => day, ([day]) => new Option("", day), (option, [, text]) => setText(option, text));
}

function needInWords(cluster) {
  const need = needOf(cluster);
  const cause = cluster.cause === "buffer" && cluster.fetched ? "buffer, freed at the next visit" : cluster.cause;
  return dotted(
    `${SYMBOLS[need]} ${need === "unknown" ? byId("unknown-key").textContent : need}${cause ? `: ${cause}` : ""}`,
    cluster.skipped && "skipped",
    cluster.sent && `to be served next${cluster.sent_uav ? ` by ${cluster.sent_uav}` : ""}`,
    cluster.coming && `${cluster.coming} is coming`,
    cluster.unserved && `not served: ${cluster.unserved}`,
  );
}

/** Returns the clusters, the neediest first. */
function showClusters(state, onCluster) {
  const rank = (cluster) => NEED_ORDER[cluster.unserved ? "unserved" : needOf(cluster)];
  const clusters = [...state.clusters].sort((a, b) => rank(a) - rank(b));
  const left = (seconds) => (seconds === 0 ? "now" : span(seconds));
  byId("clusters-panel").hidden = !clusters.length;
  fillTable(byId("clusters"), clusters, (cluster) => cluster.name, (cluster) => [
    cluster.name, [needInWords(cluster), `prose ${cluster.unserved ? "unserved" : needOf(cluster)}`],
    (cluster.guessed ? "about " : "") + percent(cluster.energy_share), left(cluster.flat_in_s), amount(cluster.data_kb, "kB"), left(cluster.full_in_s),
    amount(cluster.home_kb, "kB"), cluster.report_age_s == null ? "none" : `${span(cluster.report_age_s)} old`,
  ], onCluster);
  setText(byId("cluster-count"), `(${clusters.length})`);
  const home_kb = clusters.reduce((sum, cluster) => sum + cluster.home_kb, 0);
  setText(byId("delivered"), home_kb ? `${amount(home_kb, "kB")} delivered` : "");
  return clusters;
}

function showCluster(cluster, readings) {
  setText(byId("readings-name"), cluster.name);
  const silence = cluster.guessed ? "It has never reported. Its figures are worked out from the site file." : "It has no report in this period.";
  setText(byId("cluster-facts"), [cluster.served_s && `Last served ${moment(cluster.served_s)}.`, !readings.length && silence].filter(Boolean).join(" "));
  byId("skip").disabled = Boolean(cluster.skipped);
  drawReadings(readings);
}

function showEvents(events) {
  byId("events-panel").hidden = !events.length;
  const keyed = new Map(events.map((event) => [`${event.time_s} ${event.text}`, event]));
  reconcile(byId("events"), [...keyed].reverse(), ([key]) => key, ([, event]) => {
    const mark = event.level === "info" ? "" : `${event.level.toUpperCase()}: `;
    return element("li", "", element("time", "", spelled(event.time_s, "day", "second")), element("span", event.level, mark + event.text));
  });
}

/** Rows of a text, its class, and perhaps a button's label and what it does. */
function showBanners(parent, rows) {
  const create = ([text, className, label, onClick]) => element("p", className, element("span", "", text), label ? button("", label, onClick) : "");
  reconcile(parent, rows.filter(([text]) => text), ([text, , , , key]) => key ?? text, create);
}

function showStrategies(strategies) {
  byId("strategies-panel").hidden = strategies.length < 2;
  fillTable(byId("strategies"), strategies, (row) => row.strategy, (row) => [
    row.strategy + (row.chosen ? " (chosen)" : ""), span(row.round_s), String(row.sorties), amount(row.energy_wh, "Wh"), row.utility.toFixed(2),
  ]);
  strategies.forEach((row, n) => byId("strategies").children[n].classList.toggle("chosen", row.chosen));
}
