// Draws the charts that the server describes and, on a served page, keeps them fresh.
"use strict";

const REFRESH_MS = 5000;
const PATIENCE_MS = 20000;
const all = (selector, root = document) => [...root.querySelectorAll(selector)];

function draw() {
  for (const chart of all("[data-figure]:not(.js-plotly-plot)")) {
    if (!chart.offsetParent) continue; // A hidden chart has no size yet.
    const { data, layout } = JSON.parse(chart.dataset.figure);
    Plotly.newPlot(chart, data, layout, { displayModeBar: false, responsive: true });
    if (!layout.xaxis.rangeslider) continue;
    chart.on("plotly_relayout", (change) => Object.keys(change).some((key) => key.startsWith("xaxis")) && fit(chart));
    fit(chart);
  }
}

// Scale a long chart to the dates in view, or one price spike would flatten the whole year.
function fit(chart) {
  const [from, to] = chart.layout.xaxis.range.map((end) => (+end ? +end : Date.parse(`${end.replace(" ", "T")}Z`)));
  const values = chart.data.flatMap(({ x, y }) => y.filter((value, i) => value !== null && from <= x[i] && x[i] <= to));
  values.sort((a, b) => a - b);
  const [low, high] = [values[0], values.at(-1)];
  if (low < high) Plotly.relayout(chart, { "yaxis.range": [low - (high - low) / 20, high + (high - low) / 20] });
}

// A saved page holds every site, and shows the one that its address names.
function choose() {
  const panels = all(".panel[id]");
  const chosen = panels.find((panel) => `#${panel.id}` === location.hash) ?? panels[0];
  for (const panel of panels) panel.hidden = panel !== chosen;
  for (const link of all("nav a[href^='#']")) link.ariaCurrent = link.hash === `#${chosen.id}` ? "page" : null;
  draw();
}

// Only a region that changed is replaced, so that a hover or a selection lasts.
const shown = new Map(all("[data-region]").map((region) => [region.id, region.innerHTML]));

async function refresh() {
  try {
    const response = await fetch(location.origin + location.pathname + location.search, {
      signal: AbortSignal.timeout(PATIENCE_MS),
    });
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    for (const [id, before] of shown) {
      const fresh = page.getElementById(id); // Missing from an error page, which counts as no answer.
      if (fresh.innerHTML === before) continue;
      shown.set(id, fresh.innerHTML);
      const region = document.getElementById(id);
      const scrolled = region.scrollTop;
      all(".js-plotly-plot", region).forEach((chart) => Plotly.purge(chart));
      region.replaceChildren(...fresh.childNodes);
      draw();
      region.scrollTop = scrolled;
    }
    document.title = page.title;
    showContact(true);
  } catch {
    showContact(false);
  }
  setTimeout(refresh, REFRESH_MS);
}

function showContact(answered) {
  document.body.classList.toggle("lost", !answered);
  if (answered) all(".heard").forEach((clock) => (clock.textContent = new Date().toLocaleTimeString("en-GB")));
}

addEventListener("hashchange", choose);
choose();
if (shown.size) {
  showContact(true);
  setTimeout(refresh, REFRESH_MS);
}
