// Laying a run out as lanes and rows, once, so that drawing can take just the rows in view.

const MOST_LANES = 7;
const ROW_HEIGHTS = { message: 30, taken: 30, change: 20, violation: 34 };
const ROW_ORDER = { message: 0, change: 1, violation: 2, taken: 3 };

/** The nodes that get a lane: all of a few, or else those that matter most to the story. */
function leadingNodes(run, steps) {
  if (run.nodes.length <= MOST_LANES) return run.nodes.map((_, node) => node);
  const told = (attack) => steps.filter((step) => step.attack === attack).map((step) => run.messages[step.message]);
  const ends = (messages) => messages.flatMap((message) => (message ? [message.to, message.from] : []));
  const inStory = ends([...told(true).reverse(), ...told(false).reverse()]);
  const candidates = inStory.length ? inStory : [...ends(run.messages.slice(0, 100)), 0];
  return [...new Set(candidates)].slice(0, MOST_LANES - 2);
}

/** Unlike an id, this stays the same when a live run learns of an earlier message. */
const messageKey = ({ origin, from, to, sent, released }) =>
  [origin, from, to, sent, origin === "relay" ? "" : released].join();

function messageRows(run, isShown) {
  const rows = [];
  const takenFrom = new Map();
  run.messages.forEach((message, id) => {
    if (!isShown(message)) return;
    const ended = message.fate === "unreleased" ? run.end : (message.arrived ?? message.released ?? message.sent);
    const row = { kind: "message", time: ended, message, ids: [id], key: messageKey(message) };
    rows.push(row);
    if (message.origin !== "copy") return;
    const source = message.original ?? `copy ${id}`;
    if (!takenFrom.has(source)) {
      const original = run.messages[message.original] ?? message;
      const ids = [message.original];
      takenFrom.set(source, { kind: "taken", time: message.sent, message: original, ids, key: `taken ${row.key}` });
      rows.push(takenFrom.get(source));
    }
    row.taken = takenFrom.get(source);
    row.taken.ids.push(id);
    // With no delay on the link, a copy must still come after its taking.
    row.late = ended <= row.taken.time;
  });
  return rows;
}

/** For each step, the row that shows it, if any. */
function rowsOfSteps(rows, steps, violation) {
  return steps.map((step, i) => {
    if (step.message === null) {
      return i === steps.length - 1 ? rows.find((row) => violation && row.violation === violation) : undefined;
    }
    const miss = (row) => {
      const isAttackRow = row.kind === "taken" || isAttack(row.message);
      return (isAttackRow === step.attack ? 0 : 1e9) + Math.abs(row.time - step.time);
    };
    return rows.filter((row) => row.ids?.includes(step.message)).sort((a, b) => miss(a) - miss(b))[0];
  });
}

/** `nodes` each get a lane. With `everyone`, all the others share one more. */
function layOutDiagram(run, steps, violation, nodes, everyone) {
  const laneOf = new Map(nodes.map((node, lane) => [node, lane]));
  const isShown = (message) => everyone || (laneOf.has(message.from) && laneOf.has(message.to));
  const changes = run.changes.filter((change) => change.time > 0 && laneOf.has(change.node));
  const rows = [
    ...messageRows(run, isShown),
    ...changes.map((change) => ({ kind: "change", time: change.time, change })),
    ...run.violations.map((violation) => ({ kind: "violation", time: violation.time, violation })),
  ];
  const order = (row) => (row.late ? ROW_ORDER.taken + 1 : ROW_ORDER[row.kind]);
  rows.sort((a, b) => a.time - b.time || order(a) - order(b));
  let height = 6;
  for (const row of rows) {
    Object.assign(row, { top: height, height: ROW_HEIGHTS[row.kind], steps: [] });
    height += row.height;
  }
  const stepRows = rowsOfSteps(rows, steps, violation);
  stepRows.forEach((row, i) => row?.steps.push(i + 1));

  const lanes = nodes.map((node) => run.nodes[node]);
  const others = run.nodes.length - nodes.length;
  if (everyone && others) lanes.push(count(others, "other"));
  const choices = rows.filter((row) => row.message);
  choices.forEach((row, position) => (row.position = position));
  const held = rows.filter((row) => row.taken);
  return { rows, choices, held, stepRows, laneOf, lanes: [...lanes, "attacker"], height: height + 10 };
}

// The sequence diagram: a lane for each node and one for the attacker, a row for each event.

const LANE_WIDTH = 104;
// These two are also in view.css.
const LANE_HEAD_HEIGHT = 36;
const TALLEST_DIAGRAM = 780;

function drawSequence(view) {
  const { run, diagram, selected } = view;
  const moves = diagram.choices.some(isMoveRow);
  const tools = [
    drawLanePicker(view),
    moves && el("button", { id: "next-move", onclick: () => selectMove(view, 1) }, "Next attack move"),
  ];
  const scroller = el(
    "div.scroller",
    {
      id: "sequence",
      role: "listbox",
      tabindex: 0,
      "aria-label": "Messages, in order of arrival",
      "aria-activedescendant": selected && `row-${selected.position}`,
      onkeydown: (event) => onSequenceKey(view, event),
      onscroll: () => patch(byId("sequence-rows"), drawRows(view)),
    },
    el(
      "div.sheet",
      { style: { minWidth: px(diagram.lanes.length * LANE_WIDTH) } },
      el("div.lanes", { "aria-hidden": "true" }, diagram.lanes.map((name) => el("div", el("span", { title: name }, name)))),
      drawRows(view),
    ),
  );
  const shown = diagram.choices.filter((row) => row.kind === "message").length;
  const total = run.messages.length + run.messages_left_out;
  const title = shown === total ? count(total, "message") : `${shown.toLocaleString("en")} of ${count(total, "message")}`;
  return card("messages", title, tools, scroller, drawMessage(view));
}

function drawLanePicker({ run, diagram, state }) {
  const others = [...run.nodes.keys()].filter((node) => !diagram.laneOf.has(node));
  if (!others.length) return null;
  const add = (event) => change(state, { added: [...state.added, Number(event.target.value)] });
  const toggle = () => change(state, { everyone: !state.everyone });
  return [
    el("button", { id: "everyone", "aria-pressed": String(state.everyone), onclick: toggle }, `All ${run.nodes.length} nodes`),
    kept([diagram], () =>
      el(
        "select",
        { id: "add-lane", "aria-label": "Add a lane", onchange: add },
        el("option", { value: "" }, "Add a lane…"),
        others.map((node) => el("option", { value: node }, run.nodes[node])),
      ),
    ),
  ];
}

const laneMiddle = (diagram, lane) => (lane + 0.5) / diagram.lanes.length;
const nodeMiddle = (diagram, node) => laneMiddle(diagram, diagram.laneOf.get(node) ?? diagram.laneOf.size);
const attackerMiddle = (diagram) => laneMiddle(diagram, diagram.lanes.length - 1);

function drawRows(view) {
  const { diagram } = view;
  const rows = rowsInView("sequence", diagram.rows, TALLEST_DIAGRAM);
  const [top, bottom] = [rows[0]?.top, rows.at(-1)?.top];
  const holds = diagram.held.filter((row) => row.taken.top <= bottom && row.top >= top);
  return el(
    "div.rows",
    { id: "sequence-rows", style: { height: px(diagram.height) } },
    el("div.lifelines", diagram.lanes.map(() => el("div"))),
    el("div.track", holds.map((row) => drawHold(diagram, row))),
    rows.map((row) => kept([row, row === view.selected], () => drawRow(view, row))),
  );
}

function drawHold(diagram, row) {
  const style = { left: share(attackerMiddle(diagram)), top: px(row.taken.top + 22), height: px(row.top - row.taken.top) };
  const wait = (row.message.released ?? row.time) - row.taken.time;
  const hasRoom = row.top - row.taken.top > 100 && diagram.held.length === 1;
  return el("div.hold", { style }, hasRoom && el("span", `holds it for ${count(Math.round(wait), "tick")}`));
}

function drawRow(view, row) {
  const style = { top: px(row.top), height: px(row.height) };
  const numbers = row.steps.slice(0, 1).map((number) => el("span.number", number));
  const margin = el("div.margin", numbers, el("span.time", ticks(row.time)));
  if (row.kind === "violation") {
    const looks = { faint: view.violation && row.violation !== view.violation };
    const banner = el("span", sign("✕"), `${row.violation.property} is violated`);
    return el("div.row.broken", { style, class: looks }, margin, el("div.track", el("div.banner", banner)));
  }
  if (row.kind === "change") {
    const { node, kind, name, value } = row.change;
    const text = kind === "life" ? value : value === null ? `${name} deleted` : `${name} = ${value}`;
    const pill = el("span.change", { style: { left: share(nodeMiddle(view.diagram, node)) }, title: text }, text);
    return el("div.row", { style }, el("div.track", pill));
  }
  const { message } = row;
  const attributes = {
    id: `row-${row.position}`,
    style,
    class: {
      attack: row.kind === "taken" || isAttack(message),
      refused: row.kind === "message" && isRefused(message),
      reply: !/^[A-Z]+ \//.test(message.summary),
    },
    role: "option",
    "aria-selected": String(row === view.selected),
    "aria-posinset": row.position + 1,
    "aria-setsize": view.diagram.choices.length,
    "aria-label": `${ticks(row.time)}: ${rowTags(row).join(", ")} ${messageRoute(view.run, message)}, ${messageName(message)}`,
    onclick: () => selectRow(view, row),
  };
  return el("div.row", attributes, margin, el("div.track", drawArrow(view, row)));
}

function rowTags({ kind, message }) {
  if (kind === "taken") return ["copied"];
  const origin = { copy: "copy", forge: "forged", duplicate: "duplicate" }[message.origin];
  const fate = message.fate === "delivered" ? null : message.fate;
  const isUsual = [null, "served", "accepted", "acknowledged"].includes(message.outcome);
  const outcome = isRefused(message) ? "refused" : isUsual ? null : message.outcome;
  return [...new Set([origin, fate, outcome])].filter(Boolean);
}

function drawArrow({ run, diagram }, row) {
  const { message } = row;
  const isTaken = row.kind === "taken";
  const lane = 1 / diagram.lanes.length;
  let from = isInjected(message) && !isTaken ? attackerMiddle(diagram) : nodeMiddle(diagram, message.from);
  let to = isTaken || message.fate === "dropped" ? attackerMiddle(diagram) : nodeMiddle(diagram, message.to);
  if (from === to) [from, to] = [from - lane / 4, to + lane / 4];
  const isCut = !isTaken && Object.hasOwn(FATES, message.fate);
  if (isCut && message.fate !== "dropped") to = from + Math.sign(to - from) * lane * 0.6;

  const [left, right] = [Math.min(from, to), Math.max(from, to)];
  const looks = { leftward: to < from, cut: isCut };
  const arrow = el("div.arrow", { class: looks, style: { left: share(left), width: share(right - left) } });
  // Shifting a caption by its own share of the way keeps it inside the sheet at either edge.
  const middle = (left + right) / 2;
  const shift = middle < 0.25 ? middle * 2 : middle > 0.75 ? middle * 2 - 1 : 0.5;
  const isUnnamed = !diagram.laneOf.has(message.from) || !diagram.laneOf.has(message.to);
  const caption = el(
    "div.caption",
    { style: { left: share(middle), transform: `translateX(-${share(shift)})` } },
    rowTags(row).map((tag) => el("span.tag", { "data-tag": tag }, tag)),
    message.label && el("b", message.label),
    el("span", message.summary),
    isUnnamed && el("i", messageRoute(run, message)),
  );
  return [caption, arrow];
}

const isMoveRow = (row) => row.kind === "taken" || isAttack(row.message) || isRefused(row.message);

function selectMove(view, direction) {
  const moves = view.diagram.choices.filter(isMoveRow);
  if (direction < 0) moves.reverse();
  const isAhead = (row) => !view.selected || (row.position - view.selected.position) * direction > 0;
  selectRow(view, moves.find(isAhead) ?? moves[0]);
}

function onSequenceKey(view, event) {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const { choices } = view.diagram;
  const distance = { ArrowDown: 1, ArrowUp: -1, PageDown: 15, PageUp: -15, End: Infinity, Home: -Infinity }[event.key];
  if (distance) {
    const firstInView = firstWhere(choices, (row) => row.top >= event.currentTarget.scrollTop);
    const position = (view.selected?.position ?? firstInView - (distance > 0 ? 1 : 0)) + distance;
    selectRow(view, choices[Math.max(0, Math.min(choices.length - 1, position))]);
  } else if (event.key === "n" || event.key === "p") selectMove(view, event.key === "n" ? 1 : -1);
  else if (event.key === "Escape") change(view.state, { selected: null });
  else return;
  event.preventDefault();
}

function selectRow(view, row) {
  if (!row) return;
  scrollToRow(row);
  change(view.state, { selected: row.key });
  byId("messages").scrollIntoView({ block: "nearest" });
}

function scrollToRow(row) {
  const scroller = byId("sequence");
  const lowest = row.top + 2 * row.height + LANE_HEAD_HEIGHT - scroller.clientHeight;
  scroller.scrollTop = Math.max(lowest, Math.min(scroller.scrollTop, row.top - row.height));
}
