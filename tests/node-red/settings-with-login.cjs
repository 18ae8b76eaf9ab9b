// The shipped settings, with an editor that needs a login. A user's name is also its password and its token.
const permissions = new Map([["admin", "*"], ["reader", "read"], ["flows-only", "flows.read"]]);
const find = async (username) => (permissions.has(username) ? { username, permissions: permissions.get(username) } : null);

module.exports = {
  ...require(process.env.SHIPPED_SETTINGS),
  adminAuth: { type: "credentials", users: find, tokens: find, authenticate: async (name, password) => (name === password ? find(name) : null) },
};
