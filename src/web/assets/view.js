// How the console builds its page. A component keeps all that it knows in `state`, and its `view` describes with `h`
// how that looks. After any `update` the page is described again, and only the differences are applied to it, so an
// element that stays keeps its focus, its selection and its scroll position.
//
// Strings become text nodes, never HTML, and the content security policy refuses the other way.

/** @typedef {View | string | null | undefined | false | Child[]} Child */
/**
 * An element's attributes. One that is `true` is present, and one that is `false`, null or undefined is absent.
 * These names are special:
 *
 * | `key`              | Tells the items of a list apart, so that each keeps its element when the list changes |
 * | `onclick`, ...     | Handles that event                                                                    |
 * | `value`, `checked` | What a control holds                                                                  |
 * | `style`            | An object of CSS properties                                                           |
 * | `after`            | Is called with the element each time the page has been drawn                          |
 *
 * @typedef {Record<string, unknown>} Props
 */
/** @typedef {{node: Node, view: View | string, children: Map<string, Drawn>}} Drawn */

/** The description of one element. */
export class View {
  /**
   * @param {string} tag
   * @param {Props} props
   * @param {Child[]} children
   */
  constructor(tag, props, children) {
    this.tag = tag;
    this.props = props;
    this.children = children;
  }
}

/**
 * Describes an element, as in `h("button#send.primary", { onclick: send }, "Send")`. The props may be left out.
 * @param {string} selector
 * @param {Props | Child} [first]
 * @param {...Child} rest
 */
export function h(selector, first, ...rest) {
  const hasProps = typeof first === "object" && first !== null && !(first instanceof View) && !Array.isArray(first);
  const [head, ...classes] = selector.split(".");
  const [tag, id] = head.split("#");
  /** @type {Props} */
  const props = { id, ...(hasProps ? first : {}) };
  props.class = [...classes, props.class].filter(Boolean).join(" ") || undefined;
  return new View(tag, props, hasProps ? rest : [/** @type {Child} */ (first), ...rest]);
}

/** @template {object} State */
export class Component {
  /** @param {State} state */
  constructor(state) {
    /** @type {Readonly<State>} */
    this.state = state;
  }

  /** @param {Partial<State>} changes */
  update(changes) {
    this.state = { ...this.state, ...changes };
    redraw();
  }
}

/** Draws the page. It does nothing until `mount` has been called. */
let draw = () => {};
let isDrawDue = false;

/** However often this is called by one event's handler, the page is drawn once, before the next event. */
export function redraw() {
  if (isDrawDue) return;
  isDrawDue = true;
  queueMicrotask(() => {
    isDrawDue = false;
    draw();
  });
}

/**
 * Keeps the content of `root` as `view` describes it.
 * @param {Element} root
 * @param {() => Child} view
 */
export function mount(root, view) {
  /** @type {Map<string, Drawn>} */
  let drawn = new Map();
  root.replaceChildren();
  draw = () => {
    const focusPath = pathTo(document.activeElement);
    /** @type {(() => void)[]} */
    const afterwards = [];
    drawn = drawChildren(root, drawn, [view()], afterwards);
    for (const call of afterwards) call();
    keepFocusNear(focusPath);
  };
  redraw();
}

/**
 * An element and its ancestors, innermost first.
 * @param {Element | null} element
 * @returns {Element[]}
 */
const pathTo = (element) => (element ? [element, ...pathTo(element.parentElement)] : []);

/**
 * If the element with the focus has gone, what contained it takes over, so that Tab goes on from the same place.
 * @param {Element[]} focusPath
 */
function keepFocusNear(focusPath) {
  if (focusPath[0]?.isConnected || document.activeElement !== document.body) return;
  const heir = focusPath.find((element) => element.isConnected);
  if (!(heir instanceof HTMLElement) || heir === document.body) return;
  if (!heir.hasAttribute("tabindex")) heir.tabIndex = -1;
  heir.focus({ preventScroll: true });
}

/**
 * Names each child by its key, or else by its position. An absent child and a nested list each hold one position, so
 * neither shifts the children that follow.
 * @param {Child[]} children
 * @param {string} prefix
 * @param {Map<string, View | string>} named
 */
function nameChildren(children, prefix = "", named = new Map()) {
  for (const [position, child] of children.entries()) {
    if (Array.isArray(child)) {
      nameChildren(child, `${prefix}${position}.`, named);
    } else if (child) {
      const key = child instanceof View ? child.props.key : undefined;
      let name = key === undefined ? `${prefix}${position}` : `${prefix}=${key}`;
      // A sign in several groups is on the wall several times.
      while (named.has(name)) name += "+";
      named.set(name, child instanceof View ? child : String(child));
    }
  }
  return named;
}

/** @param {View | string} view */
const kindOf = (view) => (view instanceof View ? `${view.tag}#${view.props.id}` : "text");

/**
 * @param {Element} parent
 * @param {Map<string, Drawn>} before
 * @param {Child[]} children
 * @param {(() => void)[]} afterwards
 */
function drawChildren(parent, before, children, afterwards) {
  /** @type {Map<string, Drawn>} */
  const drawn = new Map();
  for (const [name, view] of nameChildren(children)) {
    const old = before.get(name);
    drawn.set(name, drawNode(old && kindOf(old.view) === kindOf(view) ? old : undefined, view, afterwards));
  }
  for (const [name, { node }] of before) {
    if (drawn.get(name)?.node !== node) parent.removeChild(node);
  }
  /** @type {Node | null} */
  let next = parent.firstChild;
  for (const { node } of drawn.values()) {
    // To move an element is to take its focus away, so the others move around that one.
    if (node === next || node.contains(document.activeElement)) next = node.nextSibling;
    else parent.insertBefore(node, next);
  }
  return drawn;
}

/**
 * @param {Drawn | undefined} old
 * @param {View | string} view
 * @param {(() => void)[]} afterwards
 * @returns {Drawn}
 */
function drawNode(old, view, afterwards) {
  if (typeof view === "string") {
    const node = old?.node ?? document.createTextNode(view);
    if (node.nodeValue !== view) node.nodeValue = view;
    return { node, view, children: new Map() };
  }
  const element = /** @type {HTMLElement} */ (old?.node ?? document.createElement(view.tag));
  const { after, value, checked } = view.props;
  setProps(element, old?.view instanceof View ? old.view.props : {}, view.props);
  const children = drawChildren(element, old?.children ?? new Map(), view.children, afterwards);
  // These come last, since a select needs its options. Writing what a control holds already would move its cursor.
  const control = /** @type {HTMLInputElement} */ (element);
  if (value !== undefined && (!old || control.value !== value)) control.value = String(value);
  if (checked !== undefined) control.checked = Boolean(checked);
  if (typeof after === "function") afterwards.push(() => after(element));
  return { node: element, view, children };
}

const NOT_ATTRIBUTES = new Set(["key", "after", "value", "checked"]);

/**
 * @param {HTMLElement} element
 * @param {Props} before
 * @param {Props} props
 */
function setProps(element, before, props) {
  for (const name of Object.keys({ ...before, ...props })) {
    const value = props[name];
    if (value === before[name] || NOT_ATTRIBUTES.has(name)) continue;
    if (name.startsWith("on")) Reflect.set(element, name, value ?? null);
    else if (name === "style") Object.assign(element.style, value);
    else if (value === undefined || value === null || value === false) element.removeAttribute(name);
    else element.setAttribute(name, value === true ? "" : String(value));
  }
}
