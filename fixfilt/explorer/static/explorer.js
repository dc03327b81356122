// The page: asks the server after every edit, and draws what comes back.
//
// Curves come at once. Sizing and all that depends on it follow, and give way to the next edit.

import {Card, Form} from "./form.js"
import {element, prose} from "./row.js"

const PAUSE = 150 // ms without an edit before sizing starts
const SLOW = {values: "Measuring…", sized: "Sizing…", guarantees: "Finding the bounds…", simulation: "Running the model…"}
const GONE = "The explorer's server does not answer. Start `fixfilt explore` again; the spec's text is at the foot of this page."

const byId = (id) => document.getElementById(id)
const start = await (await fetch("start.json")).json()
const opened = JSON.stringify(start.spec)
const page = String(Math.random())
const view = {stage: null, log: null, signal: {}}
const plots = new Map()
const waiting = new Map() // charts of the plots that are out of sight
const inSight = new Set()

let edits = 0
let drawing = false
let shown = {} // the filter whose curves are drawn, and whether the quantized one is among them

const form = new Form(byId("form"), start.catalogue, (rearranged) => {
  if (rearranged) listStages()
  update()
})
const signal = new Card(start.catalogue.signal, view.signal, ["signal", "frequency", "level_db"], () => ({rate: form.rate(0)}), retry)

async function ask(name, extra = {}) {
  const body = JSON.stringify({page, spec: form.spec, ...view, ...extra})
  try {
    const response = await fetch(name, {method: "POST", headers: {"Content-Type": "application/json"}, body})
    return response.ok ? await response.json() : {error: {message: await response.text(), where: []}}
  } catch {
    return {error: {message: GONE, where: [], gone: true}}
  }
}

function setState(state, text = "") {
  document.body.dataset.state = state
  byId("status").textContent = text
}

function say(id, text) {
  byId(id).replaceChildren(...prose(text))
  byId(id).hidden = !text
}

function markStale(selector, stale = true) {
  document.querySelectorAll(selector).forEach((part) => part.classList.toggle("stale", stale))
}

function clearErrors() {
  form.clearErrors()
  signal.clearErrors()
  say("problem", "")
}

function showError(error, question) {
  clearErrors()
  if (question === "simulation" && !error.gone) signal.showError(error.message, signal.rowFor(error.message))
  else if (error.gone || !form.showError(error)) say("problem", [...error.where, error.message].join(": "))
  const place = question === "simulation" ? "the test signal" : error.where[0]?.replaceAll("`", "") ?? "the spec"
  setState("error", error.gone ? "No server" : `Check ${place}`)
}

function draw(charts) {
  return Promise.all(Object.entries(charts).map(([name, chart]) => {
    waiting.delete(name)
    if (inSight.has(name)) return plots.get(name).show(chart)
    plots.get(name).withhold()
    return waiting.set(name, chart)
  }))
}

async function update() {
  edits += 1
  setState("drawing", "Drawing…")
  markStale("[data-from]")
  if (drawing) return // The loop below picks up the newest values.
  drawing = true
  let edit, answer, same
  try {
    do {
      edit = edits
      answer = await ask("curves", {drawn: shown.drawn})
      markStale("main > .plots", Boolean(answer.error))
      if (answer.error) showError(answer.error)
      else same = await showCurves(answer)
    } while (edit !== edits)
  } finally {
    drawing = false
  }
  if (answer.error) return
  document.body.dataset.shown = "curves"
  if (same) follow(edit, ["sized", "values", "guarantees", "simulation"])
  else setTimeout(follow, PAUSE, edit, Object.keys(SLOW))
}

/** After an edit of the test signal. Until the rest is known, the simulation is yet to be asked for. */
function retry() {
  if (byId("findings").classList.contains("stale")) return
  clearErrors()
  markStale("[data-from=simulation]")
  follow((edits += 1), ["simulation"])
}

/** Whether the filter is the same as before, so that only its word lengths can have moved. */
async function showCurves(answer) {
  clearErrors()
  form.setAxes(answer.rates, !answer.log)
  signal.rescale()
  sessionStorage.setItem("edited", JSON.stringify([opened, form.spec]))
  byId("text").value = answer.text
  // The axis is chosen once for a design: a change in mid-drag would be a jolt.
  view.log ??= answer.log
  byId("axis").value = view.log ? "log" : "linear"
  if (!answer.charts) return true
  shown = {drawn: answer.drawn}
  await draw(answer.charts)
  return false
}

async function follow(edit, questions) {
  for (const question of questions) {
    if (edit !== edits) return
    setState("sizing", SLOW[question])
    let answer
    do answer = await ask(question)
    while (answer.superseded && edit === edits) // An older question overtook it on the way.
    if (edit !== edits) return
    if (answer.error) {
      // A quantized curve that is still drawn belongs to other word lengths.
      if (question === "sized" && shown.quantized) await redrawUnsized(edit)
      return edit === edits && showError(answer.error, question)
    }
    for (const [id, html] of Object.entries(answer.parts ?? {})) byId(id).innerHTML = html
    if (answer.nearest) listNearest(answer.nearest)
    if (question === "simulation") say("warning", answer.warning)
    if (question === "sized") shown.quantized = true
    markStale(`[data-from=${question}]`, false)
    await draw(answer.charts ?? {})
    document.body.dataset.shown = question
  }
  if (edit === edits) setState("ready")
}

async function redrawUnsized(edit) {
  const {charts} = await ask("curves")
  if (!charts || edit !== edits) return
  shown.quantized = false
  await draw(charts)
}

function listStages() {
  const stages = form.spec.stage
  if (view.stage > stages.length || stages.length === 1) view.stage = null
  const options = stages.map(({type}, i) => new Option(`stage ${i + 1}, ${type}`, i + 1))
  byId("view").replaceChildren(new Option("the whole chain", ""), ...(stages.length > 1 ? options : []))
  byId("view").value = view.stage ?? ""
}

function listNearest(settings) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)))
  const use = ({stage, keys}) => element("button", {onclick: () => form.replace(stage - 1, {...keys})}, "Use")
  const head = row("th", ["stage", "nearest filter", "constants", "true -3 dB", "off by", "adders", "", ""])
  const rows = settings.map((setting) => row("td", [...setting.cells, use(setting)]))
  byId("nearest").replaceChildren(...(rows.length ? [element("table", {}, head, ...rows)] : []))
}

function load(spec) {
  Object.assign(view, {stage: null, log: null})
  delete view.signal.frequency
  signal.rows.forEach((row) => row.refresh())
  form.load(spec)
}

async function download(button) {
  button.disabled = true
  // Asked as another page, so that moving a slider does not cancel it.
  const answer = await ask(button.dataset.file, {page: `${page} ${button.dataset.file}`})
  button.disabled = false
  if (answer.error) return showError(answer.error)
  const href = URL.createObjectURL(new Blob([answer.text], {type: "application/octet-stream"}))
  element("a", {href, download: answer.file}).click()
  setTimeout(() => URL.revokeObjectURL(href), 60000)
}

const watcher = new IntersectionObserver((entries) => {
  for (const {target, isIntersecting} of entries) {
    const name = target.dataset.chart
    if (!isIntersecting) inSight.delete(name)
    else if (inSight.add(name) && waiting.has(name)) draw({[name]: waiting.get(name)})
  }
})
for (const figure of document.querySelectorAll("[data-chart]")) {
  figure.append(element("figcaption"), element("div", {className: "frame"}))
  plots.set(figure.dataset.chart, new Plot(figure))
  watcher.observe(figure)
}

const presets = {...start.catalogue.presets, "The spec that this page started with": start.spec}
const examples = Object.keys(presets).map((name) => new Option(name))
byId("preset").append(new Option("Start from an example…", ""), ...examples)
byId("preset").onchange = ({target}) => {
  if (target.value) load(presets[target.value])
  target.value = ""
}
byId("view").onchange = ({target}) => ((view.stage = Number(target.value) || null), update())
byId("axis").onchange = ({target}) => ((view.log = target.value === "log"), update())
byId("apply").onclick = async () => {
  const {spec, error} = await ask("parse", {text: byId("text").value})
  say("text-problem", error ? [...error.where, error.message].join(": ") : "")
  if (spec) load(spec)
}
byId("signal").append(signal.element)
for (const button of document.querySelectorAll("[data-file]")) button.onclick = () => download(button)
for (const part of document.querySelectorAll("#form, #preset, #source, [data-file=spec_file]")) part.hidden = start.locked
byId("locked").hidden = !start.locked
// A reload keeps the edits, unless the server has been started on another spec since.
const [source, edited] = JSON.parse(sessionStorage.getItem("edited")) ?? []
load(source === opened ? edited : start.spec)
