// Redraws the report as states arrive, and posts the form. Names only ever become text.

const byId = (id) => document.getElementById(id);
const choices = JSON.parse(byId("choices").textContent);
const form = document.querySelector("form");
const field = (name) => form.elements.namedItem(name);
const seconds = (value) => `${+value.toFixed(2)}\u00a0s`;

function offerChannels() {
  const { channels } = choices.devices[field("device").selectedIndex];
  field("channel").replaceChildren(...channels.map((name) => new Option(name, name)), new Option("all channels", ""));
}

function fitFormToKind() {
  const { size_key, example, has_channel, has_device } = choices.kinds[field("kind").value];
  field("device").disabled = !has_device;
  field("channel").disabled = !has_channel;
  field("size").disabled = !size_key;
  field("size").value = example;
  byId("size-name").textContent = size_key || "size";
}

async function inject(event) {
  event.preventDefault();
  const [fault, button] = [Object.fromEntries(new FormData(form)), form.querySelector("button")];
  button.disabled = true;
  const { error, start_s } = await fetch(`faults${location.search}`, { method: "POST", body: JSON.stringify(fault) })
    .then((response) => response.json())
    .catch(() => ({ error: "The bench did not answer." }));
  button.disabled = false;
  const site = [fault.device, fault.channel].filter(Boolean).join(" · ") || "the bench";
  byId("answer").textContent = error || `Injected ${fault.kind} on ${site} at ${seconds(start_s)}.`;
  byId("answer").classList.toggle("refused", Boolean(error));
}

function announce(stage, details, share) {
  byId("stage").textContent = stage;
  byId("detail").textContent = details.filter(Boolean).join(" ");
  if (share) document.querySelector("progress").value = share;
}

function showProgress({ rig, stage, run, ending, trouble, window_s }) {
  const isCut = run?.span_s[0] > 0;
  document.title = `${rig}: ${ending ? ending.verdict || "ended" : "live"} · gridhil`;
  if (ending) {
    const { verdict, error, report } = ending;
    const details = [
      error && `${error}.`,
      isCut && `Charts show the last ${seconds(window_s)}.`,
      report && `The full report is ${report}`,
    ];
    announce(`The run has ended${verdict ? `: ${verdict}` : ""}`, details, 1);
  } else if (run) {
    const [elapsed_s, { duration_s }] = [Math.floor(run.span_s[1]), run];
    const scope = isCut && `Charts, latencies, errors and faults are those of the last ${seconds(window_s)}.`;
    const time = `${seconds(elapsed_s)}${duration_s ? ` of ${seconds(duration_s)}` : ""}`;
    announce(`Running, ${time}`, [trouble || scope], duration_s && run.span_s[1] / duration_s);
  } else announce(rig, [trouble || `${stage}…`]);
}

function show(state) {
  showProgress(state);
  if (!state.run) return;
  hilReport.draw(byId("report"), state.run);
  // What a fault sets off belongs right under the form.
  if (byId("inject").parentNode !== byId("report")) byId("verdict").after(byId("inject"), byId("faults"));
  byId("inject").hidden = Boolean(state.ending);
}

field("kind").append(...Object.keys(choices.kinds).map((name) => new Option(name, name)));
field("device").append(...choices.devices.map(({ name }) => new Option(name, name)));
field("kind").onchange = fitFormToKind;
field("device").onchange = offerChannels;
form.onsubmit = inject;
fitFormToKind();
offerChannels();

// A hidden tab draws nothing, and a slow one only the newest state. Nor is a button redrawn in mid-click.
const states = new EventSource(`states${location.search}`);
let [newest, isPressed] = [null, false];
function showNewest() {
  if (!newest || isPressed) return;
  show(newest);
  newest = null;
}
byId("report").onpointerdown = ({ target, button }) => (isPressed = button === 0 && !target.closest("select"));
onpointerup = onpointercancel = () => {
  isPressed = false;
  requestAnimationFrame(showNewest);
};
states.onmessage = ({ data }) => {
  newest = JSON.parse(data);
  if (newest.ending) states.close();
  requestAnimationFrame(showNewest);
};
states.onerror = () => {
  newest = null;
  byId("inject").hidden = true;
  announce("The bench does not answer", ["If it was killed, hil report draws what it recorded."]);
};
