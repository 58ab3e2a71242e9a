// Draws a page into an element. Drawn again, it keeps the reader's zoom, choice and unfolded tables.

const PAGES = { run: RUN_SECTIONS, sweep: SWEEP_SECTIONS, comparison: COMPARISON_SECTIONS };
const views = new WeakMap();

function openView(root, kind) {
  const view = { plots: [], painters: [], unfolded: new Set(), zoom: null, redraw: () => draw(root, view.data) };
  view.sections = PAGES[kind].map(([id, title, build]) => {
    const [head, body] = [el("header", {}, title && el("h2", {}, title)), el("div")];
    return { node: el("section", { id }, title && head, body), head, body, build };
  });
  root.classList.add("report");
  root.replaceChildren(...view.sections.map((section) => section.node));
  addEventListener("resize", () => root.clientWidth !== view.width && view.redraw());
  views.set(root, view);
  return view;
}

function draw(root, data) {
  const view = views.get(root) || openView(root, data.kind);
  root.style.minHeight = `${root.offsetHeight}px`; // or the window would scroll while the charts are gone
  view.data = data;
  view.plots.splice(0).forEach((plot) => plot.destroy());
  for (const { node, head, body, build } of view.sections) {
    body.replaceChildren();
    node.hidden = !fill(body, {}, [build(view, data, head)]).hasChildNodes();
  }
  view.width = root.clientWidth;
  view.painters.splice(0).forEach((paint) => paint());
  requestAnimationFrame(() => root.style.removeProperty("min-height"));
}
