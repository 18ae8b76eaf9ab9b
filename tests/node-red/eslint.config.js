import js from "@eslint/js";
import globals from "globals";

// The paths are from the repository's root, where `npm run lint` runs ESLint.
export default [
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ["node-red/{lib,nodes}/*.js"], languageOptions: { sourceType: "commonjs" } },
  {
    files: ["node-red/resources/*.js"],
    languageOptions: { sourceType: "script", globals: { ...globals.browser, ...globals.jquery } },
    rules: { "no-unused-vars": ["error", { vars: "local" }] },
  },
];
