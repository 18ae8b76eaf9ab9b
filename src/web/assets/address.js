// What the address says: a page with its filters, as in `#/plays?sign=door`, or an open sign, as in `#door`.

import { hurry } from "./refresh.js";
import { Component } from "./view.js";

/** @typedef {{page: string, filters: Record<string, string>, sign: string}} AddressState */

/**
 * `page` is empty for the wall, and stays while a sign is open over it. `sign` is `id` or `id@box`, or empty.
 * @extends {Component<AddressState>}
 */
class Address extends Component {
  constructor() {
    super({ page: "", filters: {}, sign: "" });
  }

  /** Takes up the browser's address. */
  read() {
    const sign = /^#([\w-]{1,64}(?:@[\w-]{1,64})?)$/.exec(location.hash)?.[1];
    const [, page = "", query = ""] = /^#\/(\w*)(?:\?(.*))?$/.exec(location.hash) ?? [];
    this.update(sign ? { sign } : { page, filters: Object.fromEntries(new URLSearchParams(query)), sign: "" });
    hurry();
  }

  /**
   * Shows the page with these filters and no open sign, and adds nothing to the browser's history.
   * @param {Record<string, string>} filters
   */
  replace(filters = this.state.filters) {
    const query = String(new URLSearchParams(filters));
    history.replaceState(null, "", this.state.page ? `#/${this.state.page}${query && `?${query}`}` : location.pathname);
    this.update({ filters, sign: "" });
  }
}

export const address = new Address();

/** @param {Record<string, string>} filters */
export const withoutEmpty = (filters) => Object.fromEntries(Object.entries(filters).filter(([, value]) => value));
