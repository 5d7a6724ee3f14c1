// Lints the page. It imports nothing, so that ESLint may be installed anywhere; names and types
// are left to `tsc`.

const errors = `
  array-callback-return eqeqeq no-constant-binary-expression no-dupe-else-if no-dupe-keys
  no-duplicate-imports no-empty no-eval no-fallthrough no-implied-eval no-new-func no-self-compare
  no-shadow no-unreachable no-unsafe-optional-chaining no-unused-vars no-var`;

const markup = ["innerHTML", "outerHTML", "insertAdjacentHTML"].map((property) => ({
  property,
  message: "Names from the plant must stay text: build elements with dom.js.",
}));

export default [
  {
    rules: {
      ...Object.fromEntries(
        errors
          .trim()
          .split(/\s+/)
          .map((rule) => [rule, "error"]),
      ),
      "prefer-const": ["error", { destructuring: "all" }],
      "no-restricted-properties": ["error", ...markup],
    },
  },
];
