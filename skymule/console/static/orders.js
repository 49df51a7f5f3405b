/* Giving orders, and telling what became of them. */
"use strict";

const ANSWER_SHOWN_MS = 8000;
const FAILURES_KEY = "orders not taken";

/** In words, which also tell one order from another. */
function orderInWords(what, query) {
  if (what === "acknowledge") return `acknowledge ${query.length > 1 ? "alarms" : "alarm"} ${query.map(([, id]) => id).join(", ")}`;
  const { uav, cluster } = query;
  return `${what} ${cluster ?? uav ?? { approve: "the plan", hold: "launches", resume: "launches" }[what] ?? "all aircraft"}`;
}

/** The orders that were not taken. They outlast a reload, as do those that it cuts off. */
class Failures {
  constructor() {
    Object.assign(this, { unanswered: new Set(), areKept: true });
    try {
      this.texts = new Map(JSON.parse(sessionStorage.getItem(FAILURES_KEY)));
    } catch {
      this.texts = new Map();
    }
  }

  static noAnswer(order) {
    return `The order to ${order} got no answer. Look among the events whether it was taken.`;
  }

  expect(order) {
    this.unanswered.add(order);
    this.keep();
  }

  /** Without a text, it has succeeded or is dismissed. */
  settle(order, text) {
    this.unanswered.delete(order);
    if (text) this.texts.set(order, text);
    else this.texts.delete(order);
    this.keep();
  }

  keep() {
    const cutOff = [...this.unanswered].map((order) => [order, Failures.noAnswer(order)]);
    try {
      sessionStorage.setItem(FAILURES_KEY, JSON.stringify([...this.texts, ...cutOff]));
      this.areKept = true;
    } catch {
      this.areKept = false;
    }
  }

  /** In a browser that stores nothing, a reload must wait until they are dismissed. */
  get wouldBeLost() {
    return !this.areKept && this.texts.size + this.unanswered.size > 0;
  }
}

class Orders {
  constructor(page) {
    Object.assign(this, { page, failures: new Failures(), question: null, answer: null, answeredAt: 0 });
    for (const control of document.querySelectorAll("#controls button, #cluster-orders button")) {
      const query = () => (control.closest("#cluster-orders") ? { cluster: page.cluster } : {});
      control.addEventListener("click", () => this.give(control.dataset.order, query()));
    }
    new ClickGuard((label) => this.say(`“${label}” had only just come under the pointer, and did nothing. Press it again if you mean it.`, "warning"));
  }

  async give(what, query = {}) {
    const order = orderInWords(what, query);
    if (QUESTIONS[what]?.(query, this.page.state)) {
      const question = (this.question = new Question(what, query, this.page.state));
      const chosen = await question.put();
      if (this.question === question) this.question = null;
      if (!chosen) return;
      query = { ...query, ...chosen };
      this.failures.expect(order);
      const change = what !== "recall" && (await this.lookAgain(question));
      if (change) return this.fail(order, `The order to ${order} was not given, because ${change}.`);
    }
    this.failures.expect(order);
    try {
      const { results, responding } = await ask(what, query, "POST");
      this.failures.settle(order);
      const text = what !== "acknowledge" && results?.join(" ");
      if (responding === false) this.say(text, "warning");
      else this.say(text && `✓ ${text}`);
    } catch (error) {
      this.fail(order, error instanceof Refusal ? `The order to ${order} was not taken: ${error.message}.` : Failures.noAnswer(order));
    }
  }

  /** A page that slept or was out of contact has not seen what changed. A recall does not wait for this. */
  async lookAgain(question) {
    try {
      return question.overtakenIn(await ask("state"));
    } catch {
      return "Skymule did not answer";
    }
  }

  /** Closes a question that the latest state has overtaken. */
  review() {
    const { question } = this;
    const change = byId("question").open && question?.overtakenIn(this.page.state);
    if (!change) return;
    byId("question").close("");
    const order = orderInWords(question.what, question.query);
    this.fail(order, `The question was closed, because ${change}. The order to ${order} was not given.`);
  }

  fail(order, text) {
    this.failures.settle(order, text);
    this.say(null);
  }

  say(text, look = "") {
    Object.assign(this, { answer: [text, `answer ${look}`], answeredAt: performance.now() });
    this.page.showNotices();
  }

  /** Rows for `showNotices`. A failure stays until it is dismissed, or the same order succeeds. */
  notices() {
    const isFresh = this.answer && performance.now() - this.answeredAt < ANSWER_SHOWN_MS;
    const dismiss = (order) => () => (this.failures.settle(order), this.page.showNotices());
    return [...[...this.failures.texts].map(([order, text]) => [text, "", "Dismiss", dismiss(order)]), isFresh ? this.answer : []];
  }
}
