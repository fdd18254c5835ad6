// Why a property fell, in words: the story, and the expression with its true and false parts.

const MOST_STEPS = 12;
const MOST_PARTS = 6;

const REFUSALS = {
  "refused-replay": "its index was already used",
  "refused-bad-seal": "its seal is wrong",
  "refused-unsealed": "it has no seal",
};
const OUTCOMES = {
  served: "carries it out",
  duplicate: "takes it for a duplicate",
  accepted: "accepts it",
  acknowledged: "takes it as an acknowledgement",
  failed: "gives its request up",
  rejected: "rejects it",
  ignored: "ignores it",
  malformed: "cannot parse it",
  down: "is down",
};
const FATES = {
  dropped: "The attacker drops it.",
  lost: "The network loses it.",
  partitioned: "A partition stops it.",
  unreleased: "The attacker never releases it.",
};

const isInjected = (message) => message.origin === "copy" || message.origin === "forge";
const isRefused = (message) => Object.hasOwn(REFUSALS, message.outcome);
const isAttack = (message) => isInjected(message) || message.fate === "dropped";
const messageName = ({ label, summary }) => (label ? `${label} (${summary})` : summary);

/** A sentence on what became of a message. */
function messageEnding(run, message) {
  const receiver = run.nodes[message.to];
  if (isRefused(message)) return `${receiver} refuses it: ${REFUSALS[message.outcome]}.`;
  if (message.outcome) return `${receiver} ${OUTCOMES[message.outcome] ?? message.outcome}.`;
  return FATES[message.fate] ?? `${receiver} has no record of it.`;
}

/** The story of a run that breaks nothing: the attacker's moves, and how each ended. */
function attackerSteps(run) {
  const steps = [];
  run.messages.forEach((message, id) => {
    if (!isAttack(message)) return;
    const [name, from, to] = [messageName(message), run.nodes[message.from], run.nodes[message.to]];
    const step = (time, text) => steps.push({ time, text, message: id, attack: true });
    const end = message.arrived ?? message.released ?? run.end;
    if (!isInjected(message)) return step(end, `The attacker drops ${name} from ${from} to ${to}.`);
    if (message.origin === "forge") {
      return step(end, `The attacker forges ${name} to ${to}, as ${from}. ${messageEnding(run, message)}`);
    }
    step(message.sent, `The attacker copies ${name}.`);
    const release = message.fate === "unreleased" ? "" : `It sends the copy to ${to}, as ${from}. `;
    step(end, release + messageEnding(run, message));
  });
  return steps.sort((a, b) => a.time - b.time);
}

function drawStory(view) {
  const { violation, steps, diagram, selected } = view;
  const items = steps.map((step, i) => {
    const row = diagram.stepRows[i];
    const last = violation && i === steps.length - 1 && step.message === null;
    const looks = { attack: step.attack, broken: last, refused: row?.kind === "message" && isRefused(row.message) };
    const body = [el("span.number", i + 1), el("span.text", step.text), el("span.time", `t = ${ticks(step.time)}`)];
    if (!row?.message) return el("li", el("div.step", { class: looks }, body));
    const attributes = { class: looks, "aria-current": String(row === selected), onclick: () => selectRow(view, row) };
    return el("li", el("button.step", attributes, body));
  });
  const quiet = view.result.verdict === "running" ? "No move so far." : "The attacker made no move in this run.";
  return card(
    "story",
    violation ? "What happened" : "What the attacker did",
    null,
    items.length ? el("ol.steps", items) : el("p.hint", quiet),
    view.stepsLeftOut > 0 && el("p.hint", `The diagram has ${count(view.stepsLeftOut, "more step")}.`),
  );
}

function drawExpression({ property, violation }) {
  const demand = property.when === "finally" ? "Must be true when a run has ended:" : "Must always be true:";
  const source = [el("p.hint", demand), el("pre.source", property.text)];
  if (!violation) return card("expression", property.name, null, source, property.reason && el("p", property.reason));
  const title = `Why ${property.name} is false at t = ${ticks(violation.time)}`;
  const written = el("details", el("summary", "As written"), source);
  return card("expression", title, null, drawPart(violation.explanation, true), written);
}

/** `blamed`: the property is false because this part has the value that it has. */
function drawPart(part, blamed) {
  const truth = el("span.truth", { "data-value": part.value }, sign(part.value ? "✓" : "✕"), String(part.value));
  if (!part.parts.length) {
    const found = part.found ? el("span.found", part.found) : null;
    return el("div.atom", { class: { blamed } }, truth, el("div", el("code", part.text), found));
  }
  const branch = (word, ...body) => el("div.branch", el("span.word", word), el("div.parts", body));
  if (part.text === "->" && part.parts.length === 2) {
    const [premise, conclusion] = part.parts;
    return [branch("if", drawPart(premise, false)), branch("then", drawPart(conclusion, blamed))];
  }
  const decides = (child) => part.text === "not" || child.value === part.value;
  const draw = (child) => drawPart(child, blamed && decides(child));
  let [shown, folded] = [part.parts, []];
  if (shown.length > MOST_PARTS) {
    const deciding = new Set(shown.filter(decides).slice(0, MOST_PARTS));
    [shown, folded] = [[...deciding], shown.filter((child) => !deciding.has(child))];
  }
  const trueCount = folded.filter((child) => child.value).length;
  const summary = `${folded.length} more: ${trueCount} true, ${folded.length - trueCount} false`;
  const word = { and: "all of", or: "any of" }[part.text] ?? part.text;
  return el(
    "div.group",
    el("div.operator", truth, word),
    el("div.parts", shown.map(draw), folded.length > 0 && el("details", el("summary", summary), folded.map(draw))),
  );
}

// One message in full: what became of it, its CoAP fields and its bytes.

const messageRoute = (run, { from, to }) => `${run.nodes[from]} → ${run.nodes[to]}`;

function drawMessage({ run, selected }) {
  const attributes = { id: "message", "aria-live": "polite" };
  if (!selected) {
    const keys = [el("kbd", "↑"), " ", el("kbd", "↓")];
    return el("div", attributes, el("p.hint", "Select a message, by click or with ", keys, ", to see its CoAP fields and bytes."));
  }
  const { message } = selected;
  const { coap } = message;
  const origin = {
    copy: `The attacker's copy, sent as ${run.nodes[message.from]}.`,
    forge: `Forged by the attacker, as ${run.nodes[message.from]}.`,
    duplicate: "A duplicate that the network made.",
  }[message.origin];
  const remarks = [
    origin,
    selected.kind === "taken" && "The attacker keeps a copy of this message.",
    message.fate === "corrupted" && "The network corrupts it.",
    messageEnding(run, message),
  ];
  const time = (value) => (value === null ? null : `t = ${ticks(value)}`);
  const octets = message.bytes.match(/../g) ?? [];
  return el(
    "div",
    attributes,
    el("p", el("b", `${messageRoute(run, message)}: ${messageName(message)}`), " ", remarks.filter(Boolean).join(" ")),
    fields([
      ["type", coap?.type],
      ["code", coap?.code],
      ["message ID", coap?.id],
      ["token", coap?.token],
      ["path", coap?.path],
      ["payload", coap?.payload],
      ["dialect index", message.index],
      [message.origin === "copy" ? "copied" : "sent", time(message.sent)],
      ["released", isInjected(message) ? time(message.released) : null],
      ["arrived", time(message.arrived)],
    ]),
    fields([[`${count(octets.length, "byte")} on the wire${message.index === null ? "" : ", sealed"}`, el("span.bytes", octets.join(" "))]]),
  );
}
