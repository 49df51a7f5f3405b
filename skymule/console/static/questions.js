/* Orders that start motors, cannot be undone or starve a cluster are asked about first. */
"use strict";

/** Each gives nothing, or a title, a text and the word on the button. */
const QUESTIONS = {
  approve: (_, state) => ["Arm and fly this plan?", `${whichAreReal(state)} Motors may start at once. Make sure that nobody is at a pad.`, "Approve"],
  recall: ({ uav }) => [`Recall ${uav ?? "all aircraft"}?`, "A recalled aircraft turns back at once, and is grounded until it is released.", "Recall"],
  land: ({ uav }) => [`Land ${uav} where it is?`, "Skymule does not know what lies below. The aircraft stays there until someone fetches it. This cannot be taken back.", "Land now"],
  release: ({ uav }) => [`Release ${uav}?`, "It may start its motors at any time. Make sure that nobody is next to it.", "Release"],
  resume: ({ uav }) => !uav && ["Resume launches?", "Any aircraft may start its motors at once. Make sure that nobody is at a pad.", "Resume"],
  send: ({ cluster }) => [`Serve ${cluster} next?`, "An aircraft may launch at once, even if the cluster is full. A hold or the weather still counts.", "Serve next"],
  skip: ({ cluster }) => [`Skip ${cluster}?`, "No sortie launches for it, even if it goes flat, until you choose Serve next.", "Skip"],
};

function whichAreReal({ aircraft }) {
  const listed = (words, simulated) => {
    const names = aircraft.filter((each) => each.simulated === simulated).map((each) => each.name);
    return names.length ? `${words}: ${names.join(", ")}.` : "";
  };
  return `${listed("REAL aircraft", false)} ${listed("Not yet known, so perhaps real", null)}`.trim() || "Every aircraft is simulated.";
}

/** What a question rests on: each fact, under the words that tell of a change in it. */
function premisesOf(what, { uav, cluster }, state) {
  const { controls } = state;
  const aircraft = state.aircraft.find((each) => each.name === uav);
  const standing = (isAbout) => controls.standing_orders.filter(isAbout).map((order) => order.id);
  const sortie = () => ({ [`${uav} is no longer on that sortie`]: aircraft?.sortie_number });
  const ofCluster = () => ({
    [`the orders for ${cluster} have changed`]: standing((order) => order.cluster === cluster),
    [`${cluster} has been served meanwhile`]: state.clusters.find((each) => each.name === cluster)?.served_s,
  });
  const own = {
    approve: () => ({
      "that plan no longer awaits approval": [controls.awaits_approval, state.sorties.filter((each) => each.state === "planned").map((each) => each.id)],
      "more is now known of which aircraft are real": whichAreReal(state),
    }),
    recall: sortie,
    land: () => ({ ...sortie(), [`${uav} can no longer be steered`]: aircraft && isSteerable(aircraft) }),
    release: () => ({ [`the grounding of ${uav} has changed`]: [aircraft?.grounded ?? aircraft?.detail, standing((order) => order.uav === uav && !order.cluster)] }),
    resume: () => ({ "the hold has changed": standing((order) => order.what === "hold") }),
    send: ofCluster,
    skip: ofCluster,
  };
  return { "Skymule has restarted": state.start_s, "the site file has changed": controls.site_changes, "the run is over": controls.over, ...own[what]() };
}

/** What a question offers besides yes and no: its label, and what that adds to the order. */
function choiceFor(what, aircraft) {
  if (what === "release") {
    const box = Object.assign(element("input"), { type: "checkbox" });
    return [element("label", "", box, " It has a new battery"), () => (box.checked ? { new_battery: true } : {})];
  }
  if (what === "send") {
    const select = element("select", "", new Option("any aircraft", ""), ...aircraft.map(({ name }) => new Option(name, name)));
    return [element("label", "", "By ", select), () => (select.value ? { uav: select.value } : {})];
  }
  return ["", () => (what === "land" ? { confirm: true } : {})];
}

/** A dialog tells of its closing only with the next frame, so each question waits for the one before. */
let lastQuestion = Promise.resolve();

class Question {
  constructor(what, query, state) {
    Object.assign(this, { what, query, state, premises: premisesOf(what, query, state) });
  }

  /** Gives what the answer adds to the order, or nothing for a no. */
  put() {
    const show = () => this.show();
    return (lastQuestion = lastQuestion.then(show, show));
  }

  async show() {
    const { what, query, state } = this;
    const [dialog, yes] = [byId("question"), byId("question-yes")];
    const [title, text, verb] = QUESTIONS[what](query, state);
    const [choice, chosen] = choiceFor(what, state.aircraft);
    setText(byId("question-title"), title);
    setText(byId("question-text"), text);
    setText(yes, verb);
    setClass(yes, ["recall", "land"].includes(what) ? "danger" : "primary");
    yes.dataset.order = what;
    byId("question-choice").replaceChildren(choice);
    dialog.returnValue = "";
    dialog.showModal();
    await new Promise((closed) => dialog.addEventListener("close", closed, { once: true }));
    return dialog.returnValue === "yes" ? chosen() : null;
  }

  /** Why it is out of date in this state, if it is. */
  overtakenIn(state) {
    const now = premisesOf(this.what, this.query, state);
    return Object.keys(now).find((change) => JSON.stringify(now[change]) !== JSON.stringify(this.premises[change]));
  }
}
