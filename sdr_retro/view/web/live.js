// Polls the server and fills the page. Whatever comes from the run is set as text, never as HTML.
"use strict";

const POLL_MS = 500;
const ANSWER_WITHIN_MS = 4000;
const GOOD = ["met", "running", "ready"];
const NEUTRAL = /^(absent|awaited|stopped|was )/;

let latest = null;
let plotted = null;
let plotsReady = false;

const byId = (id) => document.getElementById(id);
const numbers = (values) => values.map((value) => value ?? NaN);
const milli = (values) => numbers(values).map((value) => 1e3 * value);
// Silence leaves a gap.
const dbm = (watts) => milli(watts).map((mw) => (mw > 0 ? 10 * Math.log10(mw) : NaN));

function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function showAir({ level, label, detail }) {
  byId("air").className = `air ${level}`;
  setText("air-label", label);
  setText("air-detail", detail);
  document.title = `${label} · ${latest?.name ?? "sdr-retro"}`;
}

function tableRow(cells, colour) {
  const row = document.createElement("tr");
  row.append(...cells.map((cell) => element("td", cell)));
  const verdict = cells.at(-1);
  row.lastChild.className = GOOD.includes(verdict) ? "good" : NEUTRAL.test(verdict) ? "" : "bad";
  if (colour) {
    const swatch = element("span", "", "swatch");
    swatch.style.background = colour;
    row.firstChild.prepend(swatch);
  }
  return row;
}

function showText(state) {
  showAir(state.air);
  for (const id of ["name", "status", "over"]) setText(id, state[id]);
  for (const [id, text] of Object.entries(state.facts)) setText(id, text);
  setText("error", state.error ?? "");
  byId("error").hidden = !state.error;
  byId("ers").replaceChildren(...state.ers.map((cells, k) => tableRow(cells, state.colours[k])));
  byId("nodes").replaceChildren(...state.nodes.map((cells) => tableRow(cells)));
  const notes = state.notes.map(([level, text]) => element("li", text, level)).reverse();
  byId("notes").replaceChildren(...(notes.length ? notes : [element("li", "None.", "info")]));
}

function fill(name, data) {
  for (const doc of Bokeh.documents) {
    const source = doc.get_model_by_name(name);
    if (source) source.data = data;
  }
}

function showPlots({ course, beam, colours }) {
  if (!plotsReady || !course) return;
  // Drawing costs far more than asking, so the same blocks are drawn only once.
  const span = `${course.block[0]} ${beam.block}`;
  if (span === plotted) return;
  plotted = span;

  const block = numbers(course.block);
  const lines = { block: colours.map(() => block), colour: colours };
  fill("harvested", {
    ...lines,
    power_dbm: course.harvested_w.map(dbm),
    target_dbm: course.target_w.map(dbm),
  });
  fill("beacon", { ...lines, power_dbm: course.beacon_w.map(dbm) });
  fill("ends", { block: [block[0], block.at(-1)] });
  fill("timing", {
    block,
    zero: block.map(() => 0),
    beam_margin_ms: milli(course.beam_margin_s),
    beacon_margin_ms: milli(course.beacon_margin_s),
  });
  fill("losses", { block: block.filter((_, index) => course.lost[index] > 0) });
  const antenna = beam.amplitude.map((_, index) => index);
  fill("amplitude", { antenna, amplitude: numbers(beam.amplitude) });
  fill("phase", { antenna, zero: antenna.map(() => 0), phase_deg: numbers(beam.phase_deg) });
  setText("width", course.width > 1 ? `; each point is the mean of ${course.width} blocks` : "");
  setText("beam-block", `, block ${beam.block.toLocaleString("en")}`);
  setText("reference", ` from antenna ${beam.reference}`);
}

async function refresh() {
  // A page that has lost its server must not go on claiming to know what is on the air.
  const unknown = (detail) => latest?.final || showAir({ level: "maybe", label: "UNKNOWN", detail });
  const slow = setTimeout(unknown, ANSWER_WITHIN_MS, "the server is not answering");
  try {
    const response = await fetch(byId("recent").checked ? "state.json?recent" : "state.json");
    if (!response.ok) return unknown(await response.text());
    latest = await response.json();
  } catch {
    return unknown("no connection; what follows is out of date. Try `sdr-retro watch RUN`");
  } finally {
    clearTimeout(slow);
  }
  showText(latest);
  showPlots(latest);
}

async function poll() {
  await refresh();
  if (!latest?.final) setTimeout(poll, POLL_MS);
}

async function loadPlots() {
  await new Promise((onload, onerror) => {
    const script = document.createElement("script");
    document.head.append(Object.assign(script, { src: "bokeh.js", onload, onerror }));
  });
  Bokeh.set_log_level("error");
  const items = await (await fetch("plots.json")).json();
  await Promise.all(items.map((item) => Bokeh.embed.embed_item(item)));
  plotsReady = true;
  if (latest) showPlots(latest);
}

byId("recent").addEventListener("change", refresh);
poll();
loadPlots();
