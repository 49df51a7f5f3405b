/* Asks for the state again and again, or in a report reads it once, and fills the panels. */
"use strict";

const POLL_MS = 400;
const DETAIL_EVERY = 5;
const REPLAYED_ALARM_S = 1800;
const RECENT_S = 6 * 3600;
const PAGE_ID = Math.random().toString(36).slice(2);
const NO_PROFILE = { ground: [], planned: [], flown: [], track: [] };
const builtIn = byId("answers") && JSON.parse(byId("answers").textContent);

/** Skymule has answered, and said no. */
class Refusal extends Error {}

async function ask(what, query = {}, method = "GET") {
  if (builtIn) return Object.values(query).reduce((answers, key) => answers[key], builtIn[what]);
  const headers = { Authorization: `Bearer ${location.hash.slice(1)}` };
  const response = await fetch(`api/${what}?${new URLSearchParams(query)}`, { method, headers, signal: AbortSignal.timeout(8000) });
  if (!response.ok) throw new Refusal((await response.json()).detail);
  return response.json();
}

/** The place in a replay. It moves with the wall clock unless paused. */
class Player {
  constructor(state) {
    this.slider = Object.assign(byId("slider"), { min: 0, max: Math.ceil(state.end_s - state.start_s), value: 0 });
    [this.start_s, this.played_s, this.lookedAt] = [state.start_s, 0, performance.now()];
    this.slider.addEventListener("input", () => (this.played_s = this.slider.valueAsNumber));
    byId("play").addEventListener("click", () => this.play(!this.playing));
    byId("player").hidden = false;
    this.play(true);
  }

  play(playing) {
    if (playing && this.played_s >= this.slider.max) this.played_s = 0;
    this.playing = playing;
    setText(byId("play"), playing ? "Pause" : "Play");
  }

  time_s() {
    const elapsed_s = (performance.now() - this.lookedAt) / 1000;
    this.lookedAt = performance.now();
    if (this.playing) this.slider.value = this.played_s += elapsed_s * byId("speed").value;
    if (this.playing && this.played_s >= this.slider.max) this.play(false);
    this.slider.setAttribute("aria-valuetext", spelled(this.start_s + this.played_s, "day", "second"));
    return this.start_s + this.played_s;
  }
}

class Page {
  constructor(scene, state) {
    Object.assign(this, { scene, state, routes: {}, sortie: null, cluster: null, polls: 0, trouble: null });
    Object.assign(this, { details: new Map(), leaving: false, left: false, isLive: Boolean(state.controls) });
    this.edition = this.editionOf(state);
    useZone(scene.timezone);
    setText(byId("name"), scene.name);
    const kind = builtIn ? `Report of a ${scene.kind === "plan" ? "plan" : "run"}` : { live: state.controls?.real_links === false ? "Simulation" : "Live", replay: "Replay" }[scene.kind];
    setText(byId("about"), dotted(kind, scene.flown_by, this.isLive && scene.watch_only && "watching only"));
    document.querySelector("main").hidden = false;
    document.body.classList.add(scene.kind);
    byId("period").hidden = !this.isLive;
    if (scene.kind === "plan") setText(byId("unknown-key"), "not due");
    if (builtIn) showStrategies(scene.strategies);
    this.player = !builtIn && scene.kind === "replay" ? new Player(state) : null;
    this.orders = this.isLive && !scene.watch_only ? new Orders(this) : null;
    this.map = new FleetMap(scene, (cluster) => this.choose({ cluster }));
    for (const id of ["day", "period"]) byId(id).addEventListener("change", () => this.choose({}));
    addEventListener("resize", () => this.choose({}));
  }

  /** After a restart, or with another site file, the scene and the sorties' ids are others. */
  editionOf(state) {
    return `${state.start_s} ${state.controls?.site_changes}`;
  }

  get mayOrder() {
    return Boolean(this.orders) && !this.state.controls.over;
  }

  choose(choice) {
    Object.assign(this, choice);
    this.show(true).catch((error) => this.lose(error));
  }

  async poll() {
    try {
      this.state = await ask("state", this.player ? { at: this.player.time_s() } : builtIn ? {} : { page: PAGE_ID });
      this.orders?.review();
      const isOutdated = this.editionOf(this.state) !== this.edition;
      if (isOutdated && !this.orders?.failures.wouldBeLost) return location.reload();
      this.trouble = isOutdated ? "Skymule has restarted, or its site has changed. The map is out of date until the notices below are dismissed." : this.stall();
      await this.show(this.polls++ % DETAIL_EVERY === 0 || Boolean(this.player));
      if (!builtIn && this.state.controls?.over) await this.leave();
    } catch (error) {
      this.lose(error);
    }
    if (!builtIn && !this.left) setTimeout(() => this.poll(), POLL_MS);
  }

  /** Skymule waits for this before it exits, so it is the last request. */
  async leave() {
    this.leaving = true;
    await ask("leave", { page: PAGE_ID }, "POST");
    this.left = true;
    this.showNotices();
  }

  /** Once the run is over, or its database fails, there is only what was fetched last. */
  async detail(what, query, missing) {
    const key = JSON.stringify(query);
    try {
      if (!this.leaving) this.details.set(what, { key, answer: await ask(what, query) });
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
    }
    const last = this.details.get(what);
    return last?.key === key ? last.answer : missing;
  }

  stall() {
    const { responding, snapshot_age_s } = this.state.controls ?? {};
    return responding === false ? `The controller has not responded for ${span(snapshot_age_s)}. Everything below is out of date, and no order is acted on.` : null;
  }

  lose(error) {
    this.trouble = `No contact with Skymule since ${moment(this.state.time_s)} (${error.message}). Everything below is out of date.`;
    this.showNotices();
  }

  /** Those of the last hours before the latest, so that a season does not bury today. */
  recentSorties() {
    const { sorties, time_s } = this.state;
    const latest_s = Math.min(time_s, Math.max(...sorties.map((sortie) => sortie.end_s)));
    return builtIn ? sorties : sorties.filter((sortie) => sortie.end_s > latest_s - RECENT_S);
  }

  async show(withDetail) {
    const { state, scene } = this;
    const recent = this.recentSorties();
    const current = builtIn ? recent : recent.filter((sortie) => sortie.end_s > state.time_s - RECENT_S);
    if (!this.leaving && recent.some((sortie) => !this.routes[sortie.id])) this.routes = await ask("routes");
    const sortie = recent.find((each) => each.id === this.sortie) ?? recent.find((each) => each.state === "flying") ?? recent[0];
    const aircraft = builtIn ? [] : state.aircraft;
    byId("now").hidden = scene.kind === "plan";
    setText(byId("clock"), spelled(state.time_s, "second"));
    setText(byId("date"), isDated(state.time_s) ? dotted(spelled(state.time_s, "date"), calendar.zone) : "The log has no date");
    byId("hurried").hidden = !state.controls?.hurried;
    this.showNotices();
    this.brief();
    byId("aircraft-panel").hidden = !aircraft.length;
    showAircraft({ ...state, aircraft }, this.mayOrder && ((what, query) => this.orders.give(what, query)));
    this.map.show({ ...state, aircraft, sorties: current }, this.routes, sortie?.id);
    showSchedule(state, current, sortie?.id, (id) => this.choose({ sortie: id }));
    showEvents(scene.kind === "plan" ? [] : state.events);
    if (withDetail || state.controls?.over) await Promise.all([this.showSorties(recent), this.showHeight(sortie), this.showClusters()]);
  }

  brief() {
    const { state } = this;
    if (this.isLive) showOutlook(state);
    if (this.scene.kind === "plan") briefOnPlan(state, state.events.map((event) => event.text));
    else if (builtIn) briefOnRun(state, this.scene.calls);
    else if (state.controls?.awaits_approval) briefOnPlan(state, state.controls.warnings);
    else if (this.isLive) briefOnStanding(state);
  }

  async showSorties(recent) {
    if (this.isLive) showDays(await this.detail("days", {}, []));
    const day = byId("day").value;
    const sorties = day ? await this.detail("sorties", { day }, []) : recent;
    if (day !== byId("day").value) return;
    byId("sorties-panel").hidden = !sorties.length && !day;
    showSorties(sorties, (sortie) => this.choose({ sortie }));
  }

  async showHeight(sortie) {
    const profile = sortie ? await this.detail("profile", { sortie: sortie.id }, NO_PROFILE) : NO_PROFILE;
    byId("profile-panel").hidden = !profile.planned.length && !profile.flown.length;
    setText(byId("profile-name"), sortie ? [sortie.uav, sortie.clusters.join(", ")].filter(Boolean).join(" to ") : "");
    drawProfile(profile, this.scene);
    if (builtIn) this.map.track.setLatLngs(profile.track);
  }

  async showClusters() {
    const clusters = showClusters(this.state, this.scene.kind !== "plan" && ((cluster) => this.choose({ cluster })));
    const chosen = clusters.find((each) => each.name === this.cluster) ?? clusters[0];
    byId("readings-panel").hidden = !chosen || (!this.isLive && clusters.every((each) => each.guessed));
    if (byId("readings-panel").hidden) return;
    const cluster = (this.cluster = chosen.name);
    const readings = await this.detail("readings", this.isLive ? { cluster, days: byId("period").value } : { cluster }, []);
    if (cluster === this.cluster) showCluster(chosen, readings.filter((row) => row[0] <= this.state.time_s));
  }

  showNotices() {
    const { controls, aircraft } = this.state;
    showBanners(byId("notices"), [
      [this.trouble], ...(this.orders?.notices() ?? []),
      [controls?.awaits_approval && "Nothing is launched until the plan below is approved.", "warning"],
      [controls?.held && "Launches are held: the operator holds all launches.", "warning"],
      [this.left && "The run is over. This is how it ended. report.html has every chart.", "warning"],
    ]);
    const alarms = this.showAlarms();
    document.title = `${this.trouble ? "No contact – " : alarms ? `${counted(alarms, "ALARM")} – ` : ""}${this.scene.name} – Skymule`;
    document.body.classList.toggle("offline", Boolean(this.trouble));
    byId("controls").hidden = byId("cluster-orders").hidden = !this.mayOrder;
    byId("approve").hidden = !controls?.awaits_approval;
    byId("pause-all").disabled = !aircraft.some(isSteerable);
    byId("hold").dataset.order = controls?.held ? "resume" : "hold";
    setText(byId("hold"), controls?.held ? "Resume launches" : "Hold launches");
  }

  /** Newest first. Returns how many there are. */
  showAlarms() {
    const { events, time_s, unacknowledged } = this.state;
    const replayed = (event) => !builtIn && event.level === "alarm" && time_s - event.time_s < REPLAYED_ALARM_S;
    const alarms = [...(unacknowledged ?? events.filter(replayed))].reverse();
    const row = (text, label, ids) => {
      const acknowledge = () => this.orders.give("acknowledge", ids.map((id) => ["alarm", id]));
      return [text, "", this.mayOrder && ids.length > 0 && label, acknowledge, `${text} ${ids} ${this.mayOrder}`];
    };
    const idsOf = (some) => some.map((alarm) => alarm.id).filter(Boolean);
    showBanners(byId("alarms"), [
      row(this.isLive && alarms.length > 2 && `${alarms.length} alarms are not acknowledged.`, "Acknowledge all", idsOf(alarms)),
      ...alarms.map((alarm) => row(`▲ ALARM ${moment(alarm.time_s)}: ${alarm.text}`, "Acknowledge", idsOf([alarm]))),
    ]);
    return alarms.length;
  }
}

/** A busy or restarting Skymule is asked again. */
function begin() {
  Promise.all([ask("scene"), ask("state", builtIn ? {} : { page: PAGE_ID })]).then(
    ([scene, state]) => (window.shownPage = new Page(scene, state)).poll(),
    (error) => {
      const isFinal = error instanceof Refusal;
      showBanners(byId("notices"), [[isFinal ? `${sentence(error.message)}. Open the whole address that Skymule printed.` : "Skymule does not answer yet."]]);
      if (!isFinal) setTimeout(begin, 5 * POLL_MS);
    },
  );
}

addEventListener("hashchange", () => location.reload());
begin();
