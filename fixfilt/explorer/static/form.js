// The spec as cards of rows: one for its own keys, one for each stage, one for the target.

import {Row, element, menu, prose, rounded} from "./row.js"

const EXAMPLE_RATE = 48000
const ARITHMETIC = ["coefficients", "state", "form", "rounding", "overflow", "output"]
const SHOWN = {
  spec: ["sample_rate", "input", "output", "rounding", "overflow"],
  stage: ["family", "q_convention", "kind", "method", "prune", "coefficients", "state", "form"],
  target: ["passband", "max_error_lsb"],
}

/** The rows of one table. Those not `shown` or stated wait in a menu. */
export class Card {
  constructor(controls, table, shown, axis, changed, ...heading) {
    this.rows = []
    this.element = element("section", {className: "card"}, ...heading)
    const holder = this.element.appendChild(element("div"))
    const add = (control) => {
      this.rows.push(new Row(control, table, axis, changed))
      return holder.appendChild(this.rows.at(-1).element)
    }
    const wanted = ({name, required}) => required || name in table || shown.includes(name)
    controls.filter(wanted).forEach(add)
    const others = controls.filter((control) => !wanted(control))
    if (!others.length) return
    const choices = [[undefined, "+ another key"], ...others.map(({name}) => [name, name])]
    const more = menu(choices, undefined, (name) => {
      add(others.find((control) => control.name === name)).querySelector("input, select, textarea").focus()
      more.selectedOptions[0].disabled = true
      more.selectedIndex = 0
    }, {className: "more", ariaLabel: "another key"})
    this.element.append(more)
  }

  /** The row of the key that was `edited` if `message` names it; else of the first that it names. */
  rowFor(message, edited) {
    const place = ({control: {name}}) => message.search(new RegExp(`\`${name}\`|\\b${name}(\\[\\d+\\])* = `))
    const named = this.rows.filter((row) => place(row) >= 0).sort((a, b) => place(a) - place(b))
    const last = this.rows.find((row) => row.control.name === edited)
    return named.includes(last) ? last : named[0] ?? last
  }

  showError(message, row) {
    const note = element("p", {className: "error", role: "alert"}, ...prose(message))
    const host = row?.element ?? this.element
    host.append(note)
    for (const input of row ? host.querySelectorAll("[type=text], select, textarea") : []) {
      input.setAttribute("aria-invalid", "true")
    }
    return note
  }

  rescale() {
    for (const row of this.rows) if (row.control.slider?.per_rate) row.refresh(document.activeElement)
  }

  clearErrors() {
    this.element.querySelectorAll(".error").forEach((note) => note.remove())
    this.element.querySelectorAll("[aria-invalid]").forEach((input) => input.removeAttribute("aria-invalid"))
  }
}

export class Form {
  /** `changed(rearranged)` follows every edit. */
  constructor(holder, catalogue, changed) {
    Object.assign(this, {holder, catalogue, changed, rates: [], cards: new Map()})
  }

  load(spec) {
    this.spec = {target: {}, ...structuredClone(spec)}
    this.rearranged()
  }

  rearranged() {
    this.edited = {}
    this.build()
    this.changed(true)
  }

  rate(index) {
    return this.rates[Math.min(index, this.rates.length - 1)] ?? EXAMPLE_RATE
  }

  axis(index) {
    return {rate: this.rate(index), linear: this.linear}
  }

  /** Frequency sliders span their stage's band, on the scale of the plots. */
  setAxes(rates, linear) {
    if (String(rates) === String(this.rates) && linear === this.linear) return
    Object.assign(this, {rates, linear})
    for (const card of this.cards.values()) card.rescale()
  }

  build() {
    const {spec, catalogue} = this
    const focused = document.activeElement?.closest("[data-place]")?.dataset.place
    const label = document.activeElement?.getAttribute("aria-label")
    const plain = (place, title, table, controls, shown, axis = () => ({})) => {
      const heading = element("div", {className: "head"}, title)
      return [place, new Card(controls, table, shown, axis, (key) => this.edit(place, key), heading)]
    }
    const order = ({name}) => (SHOWN.spec.includes(name) ? SHOWN.spec.indexOf(name) : SHOWN.spec.length)
    this.cards = new Map([
      plain("", "Signal", spec, catalogue.spec.toSorted((a, b) => order(a) - order(b)), SHOWN.spec),
      ...spec.stage.map((stage, index) => [`stage ${index + 1}`, this.stageCard(stage, index)]),
      plain("[target]", "Target", spec.target, catalogue.target, SHOWN.target, () => ({rate: this.rate(0)})),
    ])
    for (const [place, card] of this.cards) card.element.dataset.place = place
    const types = [[undefined, "+ Add a stage"], ...this.types()]
    const add = menu(types, undefined, (type) => this.retype(spec.stage.length, type), {id: "add", ariaLabel: "add a stage"})
    const cards = [...this.cards.values()].map((card) => card.element)
    this.holder.replaceChildren(...cards.slice(0, -1), add, cards.at(-1))
    this.cards.get(focused)?.element.querySelector(`[aria-label="${label}"]`)?.focus()
  }

  edit(place, key) {
    this.edited = {place, key}
    this.changed(false)
  }

  types() {
    return Object.keys(this.catalogue.types).map((type) => [type, type])
  }

  stageCard(stage, index) {
    const {about, controls, ways} = this.catalogue.types[stage.type]
    const stages = this.spec.stage
    const button = (mark, title, disabled, action) => {
      const onclick = () => (action(), this.rearranged())
      return element("button", {className: "icon", title, ariaLabel: title, disabled, onclick}, mark)
    }
    const move = (to) => () => stages.splice(to, 0, ...stages.splice(index, 1))
    const head = element("div", {className: "head"}, `Stage ${index + 1}`,
      menu(this.types(), stage.type, (type) => this.retype(index, type), {ariaLabel: "type"}),
      button("↑", "move up", index === 0, move(index - 1)),
      button("↓", "move down", index === stages.length - 1, move(index + 1)),
      button("×", "remove the stage", stages.length === 1, () => stages.splice(index, 1)))
    const way = this.wayOf(stage)
    const names = [...(way ? [] : [[undefined, "other keys"]]), ...ways.map(({name}) => [name, name])]
    const reword = (name) => this.reword(index, ways.find((each) => each.name === name))
    const given = ways.length > 1 && element("div", {className: "row"}, element("span", {}, "given by"),
      menu(names, way?.name, reword, {className: "wide", ariaLabel: "given by"}))
    const defaults = controls.filter((c) => c.default !== null && c.name !== "writable").map((c) => c.name)
    const shown = [...SHOWN.stage, ...defaults].filter((name) => name !== "family" || way?.name !== "frequency and Q")
    const changed = (key) => {
      if (key !== "family" || !way?.families) return this.edit(`stage ${index + 1}`, key)
      this.shape(stage, way)
      this.rearranged()
    }
    const note = element("p", {className: "about"}, ...prose(about))
    return new Card(controls, stage, shown, () => this.axis(index), changed, head, note, given)
  }

  /** Of the ways whose keys are all stated, the one with the most. */
  wayOf(stage) {
    const size = (way) => Object.keys(way.keys).length
    const fits = (way) => Object.keys(way.keys).every((key) => key in stage) && (way.name !== "first order" || stage.order === 1)
    return this.catalogue.types[stage.type].ways.filter(fits).sort((a, b) => size(b) - size(a))[0]
  }

  /** Give a classical filter the keys that its family needs, and none that it refuses. */
  shape(stage, way) {
    const needed = way.families[stage.family] ?? {}
    for (const key of Object.values(way.families).flatMap(Object.keys)) {
      if (key in needed) stage[key] ??= needed[key]
      else delete stage[key]
    }
  }

  /** A way's keys, moved from 48 kHz to the rate of the stage. */
  example(type, way, index) {
    const {controls} = this.catalogue.types[type]
    return Object.fromEntries(Object.entries(structuredClone(way.keys)).map(([key, value]) => {
      const power = controls.find(({name}) => name === key).slider?.per_rate
      const moved = (x) => rounded(x * (this.rate(index) / EXAMPLE_RATE) ** power)
      return [key, !power ? value : Array.isArray(value) ? value.map(moved) : moved(value)]
    }))
  }

  retype(index, type) {
    const {ways} = this.catalogue.types[type]
    const alone = type === "cic_compensator" && !this.spec.stage.some((s, i) =>
      s.type === (i < index ? "cic_decimator" : i > index && "cic_interpolator"))
    this.replace(index, {type, ...this.example(type, ways[Number(alone)], index)})
  }

  replace(index, stage) {
    this.spec.stage[index] = stage
    this.rearranged()
  }

  reword(index, way) {
    const old = this.spec.stage[index]
    const stage = {type: old.type, ...this.example(old.type, way, index)}
    const kept = [...ARITHMETIC, "frequency", "gain_db", "attenuation_db", "ripple_db", "damping"]
    for (const key of kept) {
      if (key in old && (key in stage || ARITHMETIC.includes(key))) stage[key] = old[key]
    }
    const hasFamily = way.families || ("passband" in way.keys && old.family !== "bessel")
    if (old.family && hasFamily) stage.family = old.family
    if (way.families) this.shape(stage, way)
    this.replace(index, stage)
  }

  /** Show an error beside the key that it is about. False if it is about none. */
  showError({message, where}) {
    const {place, key} = this.edited
    const text = `${where.join(" ")} ${message}`
    const rowIn = (at) => this.cards.get(at).rowFor(text, at === place && key)
    const at = this.cards.has(where[0]) ? where[0] : ["", "[target]"].find(rowIn)
    if (at === undefined) return false
    const note = this.cards.get(at).showError(message, rowIn(at))
    // Scrolling under a slider that is being dragged would take it away from the pointer.
    if (document.activeElement?.type !== "range") note.scrollIntoView({block: "nearest"})
    return true
  }

  clearErrors() {
    for (const card of this.cards.values()) card.clearErrors()
  }
}
