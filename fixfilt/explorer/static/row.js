// One key of a spec as a row of inputs: its name, a slider if it has one, and its value.

const STEPS = 1000
const WORDS = {low: 4, high: 40}
const PREFIXES = {k: "e3", M: "e6", G: "e9"}

export function element(tag, properties = {}, ...children) {
  const {ariaLabel, ...rest} = properties
  const made = Object.assign(document.createElement(tag), rest)
  if (ariaLabel) made.setAttribute("aria-label", ariaLabel)
  made.append(...children.filter(Boolean))
  return made
}

/** `choices` are [value, label] pairs; `chosen` gets the value. */
export function menu(choices, current, chosen, properties = {}) {
  const options = choices.map(([value, label]) => new Option(label, value ?? "", false, value === current))
  const made = element("select", properties, ...options)
  made.onchange = () => chosen(choices[made.selectedIndex][0])
  return made
}

/** A message's words, with those in `backquotes` set as code. */
export const prose = (text) => text.split("`").map((part, i) => (i % 2 ? element("code", {}, part) : part))

export const rounded = (value) => Number(value.toPrecision(3))

/** What is no number or list stays text, for the package to read or to refuse. */
function read(text, kind) {
  text = text.trim()
  if (!text) return undefined
  if (kind === "text" || kind === "format") return text
  if (kind === "list" || (kind === "band" && text.includes(","))) {
    for (const attempt of [text, `[${text}]`]) {
      try {
        const list = JSON.parse(attempt)
        if (Array.isArray(list)) return list
      } catch {}
    }
    return text
  }
  const [, digits, prefix] = /^([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) ?([kMG]?)$/.exec(text) ?? []
  const value = Number(digits + (PREFIXES[prefix] ?? ""))
  return Number.isFinite(value) ? value : text
}

function written(value) {
  if (!Array.isArray(value)) return String(value ?? "")
  return JSON.stringify(value).replaceAll("],[", "],\n[").replace(/,(?!\n)/g, ", ")
}

function magnitude(value) {
  const [top, bottom = 1] = String(value).split("/")
  return top / bottom
}

/** A slider's ends, and how a position becomes a value and back. */
function scaleOf(control, {rate = 1, linear = false}, current) {
  if (control.kind === "format") {
    const [, sign, word, frac] = /^([su])(\d+)\/(-?\d+)$/.exec(current) ?? []
    const integer = word ? word - frac : control.integer_bits
    return {...WORDS, position: Number(word), value: (n) => `${sign ?? "s"}${n}/${n - integer}`}
  }
  const {per_rate} = control.slider
  const log = control.slider.log && !(linear && per_rate === 1 && control.name !== "bandwidth")
  const [low, high] = [control.slider.low, control.slider.high].map((end) => end * rate ** per_rate)
  if (control.kind === "whole" && !log) return {low, high, position: magnitude(current), value: (n) => n}
  const [warp, unwarp] = log ? [Math.log, Math.exp] : [Number, Number]
  const span = warp(high) - warp(low)
  const place = (x) => (STEPS * (warp(x) - warp(low))) / span
  const at = (n) => unwarp(warp(low) + (span * n) / STEPS)
  const scale = {low: 0, high: STEPS, position: place(magnitude(current))}
  if (control.kind === "fraction") {
    const position = STEPS - place(1 / magnitude(current))
    return {...scale, position, value: (n) => `1/${Math.round(at(STEPS - n))}`}
  }
  if (control.kind === "whole") return {...scale, value: (n) => Math.round(at(n))}
  return {...scale, value: (n) => (!log && !per_rate && span > 10 ? Math.round(10 * at(n)) / 10 : rounded(at(n)))}
}

export class Row {
  /** `axis()` gives the sample `rate`, and whether frequency is `linear`. `changed(name)` follows every edit. */
  constructor(control, table, axis, changed) {
    Object.assign(this, {control, table, axis, changed, refreshers: []})
    const {name, kind, help, slider} = control
    const unit = slider?.unit && !name.endsWith("_db") && element("small", {}, ` ${slider.unit}`)
    this.element = element("div", {className: "row"}, element("span", {title: help}, name, unit))
    this.element.dataset.key = name
    if (kind === "choice") this.addMenu()
    else for (const index of kind === "edges" ? [0, 1] : [null]) this.addValue(index)
    if (kind !== "choice" && !control.required) this.addClear()
    this.refresh()
  }

  get(index) {
    const value = this.table[this.control.name]
    return index === null ? value : value?.[index]
  }

  set(value, index = null, source = null) {
    if (index !== null) value = [0, 1].map((i) => (i === index ? value : this.get(i)) ?? "")
    if (value === undefined) delete this.table[this.control.name]
    else this.table[this.control.name] = value
    this.refresh(source)
    this.changed(this.control.name)
  }

  /** Bring the inputs up to date, but for the one that the user is moving. */
  refresh(source = null) {
    for (const [input, update] of this.refreshers) if (input !== source) update()
  }

  addMenu() {
    const {name, choices, default: usual} = this.control
    const all = [...(usual === null ? [[undefined, "auto"]] : []), ...choices.map((c) => [c, String(c)])]
    const current = this.table[name] ?? usual ?? undefined
    this.element.append(menu(all, current, (value) => this.set(value), {className: "wide", ariaLabel: name}))
  }

  addValue(index) {
    const {name, kind, slider, required, default: usual} = this.control
    const ariaLabel = index === null ? name : `${name}, ${index ? "upper" : "lower"} edge`
    const slides = slider || kind === "format"
    const field = kind === "list"
      ? element("textarea", {ariaLabel, rows: 3})
      : element("input", {ariaLabel, type: "text", className: slides ? "" : "wide"})
    const unset = this.control.unset ?? (required ? "" : "auto")
    Object.assign(field, {spellcheck: false, placeholder: usual ?? unset})
    field.onchange = () => this.set(read(field.value, kind), index)
    this.refreshers.push([field, () => (field.value = written(this.get(index)))])
    if (slides) this.addSlider(index, ariaLabel)
    this.element.append(field)
  }

  addSlider(index, label) {
    const scale = () => scaleOf(this.control, this.axis(), this.get(index) ?? this.control.default)
    const {low, high} = scale()
    const slider = element("input", {ariaLabel: `${label} slider`, type: "range", min: low, max: high})
    slider.oninput = () => {
      slider.classList.remove("unset")
      const value = scale().value(slider.valueAsNumber)
      if (value !== this.get(index)) this.set(value, index, slider)
    }
    const place = () => {
      const {position} = scale()
      slider.classList.toggle("unset", !Number.isFinite(position))
      slider.value = Number.isFinite(position) ? position : (low + high) / 2
    }
    this.refreshers.push([slider, place])
    this.element.append(slider)
  }

  addClear() {
    const {name} = this.control
    const clear = element("button", {className: "icon", title: "Leave it out", ariaLabel: `leave out ${name}`}, "×")
    clear.onclick = () => this.set(undefined)
    this.refreshers.push([clear, () => (clear.hidden = this.table[name] === undefined)])
    this.element.append(clear)
  }
}
