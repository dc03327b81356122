"use strict"

/** A <figure> with a caption and a frame, in which Bokeh draws what `embed.chart_json` gives. */
class Plot {
  static all = []
  static hidden = new Set() // layers, in every plot of the page

  constructor(element) {
    this.element = element
    this.caption = element.querySelector("figcaption")
    this.frame = element.querySelector(".frame")
    this.views = new Map() // by figure, since a log axis takes another one
    Plot.all.push(this)
    this.drawing = Promise.resolve()
    this.frame.addEventListener("dblclick", () => this.unzoom())
    this.caption.addEventListener("click", (event) => this.toggle(event.target.closest(".key")))
  }

  /** Draw `chart`, once whatever came before it is drawn. */
  show(chart) {
    this.drawing = this.drawing.catch(() => {}).then(() => this.draw(chart))
    return this.drawing
  }

  /** Hide what is drawn until the next `show`, since it is out of date. */
  withhold() {
    this.drawing = this.drawing.catch(() => {}).then(() => this.element.classList.remove("live"))
  }

  async draw(chart) {
    const id = chart.figure.root_id
    if (!this.views.has(id)) this.views.set(id, await this.embed(chart.figure))
    const view = this.views.get(id)
    const keepZoom = view === this.view && this.zoomed
    for (const other of this.views.values()) other.el.parentElement.hidden = other !== view
    const before = view === this.view ? this.chart.layers : {}
    this.view = view
    this.chart = chart
    for (const renderer of view.model.renderers) {
      const [layer] = renderer.tags
      const columns = Object.entries(chart.layers[layer])
      if (columns.some(([name, text]) => text !== before[layer]?.[name])) {
        renderer.data_source.data = Object.fromEntries(columns.map(([k, v]) => [k, floats(v)]))
      }
    }
    if (!keepZoom) this.unzoom()
    if (chart.caption && chart.caption !== this.captionText) {
      this.caption.innerHTML = this.captionText = chart.caption
    }
    this.applyHidden()
    await view.ready
    this.element.classList.add("live")
  }

  async embed(figure) {
    const holder = this.frame.appendChild(document.createElement("div"))
    holder.className = "holder"
    const [view] = (await Bokeh.embed.embed_item(figure, holder)).roots
    return view
  }

  get ranges() {
    return [this.view.model.x_range, this.view.model.y_range]
  }

  /** Whether the reader has moved the axes from where they were put. */
  get zoomed() {
    return this.ranges.some(({start, end}, i) => start !== this.put[i][0] || end !== this.put[i][1])
  }

  unzoom() {
    if (!this.view) return
    this.put = this.chart.limits
    this.ranges.forEach((range, i) => range.setv({start: this.put[i][0], end: this.put[i][1]}))
  }

  toggle(key) {
    if (!key || !this.view) return
    for (const layer of key.dataset.layers.split(" ")) {
      if (!Plot.hidden.delete(layer)) Plot.hidden.add(layer)
    }
    for (const plot of Plot.all) if (plot.view) plot.applyHidden()
  }

  applyHidden() {
    for (const renderer of this.view.model.renderers) {
      const [layer] = renderer.tags
      const filled = Object.values(this.chart.layers[layer]).some(Boolean)
      renderer.visible = filled && !Plot.hidden.has(layer)
    }
    for (const key of this.caption.querySelectorAll(".key")) {
      key.classList.toggle("off", Plot.hidden.has(key.dataset.layers.split(" ")[0]))
    }
  }
}

function floats(base64) {
  const text = atob(base64)
  const bytes = new Uint8Array(text.length)
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i)
  return new Float64Array(bytes.buffer)
}
