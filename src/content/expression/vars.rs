//! How an expression reads a sign's vars.
//!
//! A var is text, so that `007` stays `007`. Only where an expression calculates with it, tests it, or compares it with
//! something that is not text, is it read as the number or the boolean that it spells.

use minijinja::machinery::ast::{BinOp, BinOpKind, Expr, UnaryOpKind};
use minijinja::{Environment, Value};

use super::translate::{Writer, binary_symbol, operation};
use crate::content::Reading;
use crate::content::vars::{SIGN_AGENT, SIGN_ID};
use crate::input::{Invalid, Reason, suggest};

pub fn add_functions(jinja: &mut Environment) {
    jinja.add_function("as_spelled", as_spelled);
    jinja.add_function("var_equals", var_equals);
    jinja.add_function("var_is_in", var_is_in);
}

fn as_spelled(var: &Value) -> Value {
    match var.as_str() {
        // A spreadsheet writes these in capitals.
        Some("TRUE") => true.into(),
        Some("FALSE") => false.into(),
        Some(text) => Reading::from_text(text).to_jinja(),
        None => var.clone(),
    }
}

fn var_equals(var: &Value, other: &Value) -> bool {
    if other.as_str().is_some() { var == other } else { as_spelled(var) == *other }
}

fn var_is_in(var: &Value, container: &Value) -> Result<bool, minijinja::Error> {
    match container.as_str() {
        Some(text) => Ok(var.as_str().is_some_and(|part| text.contains(part))),
        None => Ok(container.try_iter()?.any(|item| var_equals(var, &item))),
    }
}

impl Writer<'_> {
    /// Returns `None` if this node needs nothing special for a var.
    pub(super) fn write_with_vars(&mut self, tree: &Expr) -> Result<Option<String>, Invalid> {
        Ok(Some(match tree {
            Expr::GetAttr(get) if self.is_sign(&get.expr) => match get.name {
                "id" => self.variable(SIGN_ID, false)?,
                "agent" => self.variable(SIGN_AGENT, false)?,
                other => {
                    return Err(
                        Reason::UnknownName.because(format!("`sign` has no {}", suggest(other, ["id", "agent"])))
                    );
                }
            },
            Expr::UnaryOp(unary) if matches!(unary.op, UnaryOpKind::Not) => {
                format!("(not {})", self.write_test(&unary.expr)?)
            }
            Expr::UnaryOp(unary) if self.is_var(&unary.expr) => format!("(-{})", self.write_spelled(&unary.expr)?),
            Expr::BinOp(binary) if self.is_var(&binary.left) || self.is_var(&binary.right) => {
                return self.write_operation(binary);
            }
            _ => return Ok(None),
        }))
    }

    /// Writes an expression of which only the truth matters.
    pub(super) fn write_test(&mut self, tree: &Expr) -> Result<String, Invalid> {
        match tree {
            Expr::BinOp(binary) if matches!(binary.op, BinOpKind::ScAnd | BinOpKind::ScOr) => self.nested(|writer| {
                let (left, right) = (writer.write_test(&binary.left)?, writer.write_test(&binary.right)?);
                Ok(operation(&left, binary_symbol(binary.op), &right))
            }),
            _ => self.write_spelled(tree),
        }
    }

    /// Makes a number of a var that is the subject of a filter or a test for numbers. `code` is that subject's.
    pub(super) fn subject_for(&self, filter: &str, subject: Option<&Expr>, code: String) -> String {
        let needs_number = matches!(filter, "abs" | "round" | "even" | "odd" | "divisibleby");
        if needs_number && subject.is_some_and(|tree| self.is_var(tree)) { format!("as_spelled({code})") } else { code }
    }

    fn write_operation(&mut self, binary: &BinOp) -> Result<Option<String>, Invalid> {
        let (left, right) = (&binary.left, &binary.right);
        let is_text = |tree: &Expr| matches!(tree, Expr::Const(constant) if constant.value.as_str().is_some());
        Ok(Some(match binary.op {
            BinOpKind::Eq | BinOpKind::Ne => {
                let (var, other) = if self.is_var(left) { (left, right) } else { (right, left) };
                let code = format!("var_equals({}, {})", self.write(var)?, self.write(other)?);
                if matches!(binary.op, BinOpKind::Ne) { format!("(not {code})") } else { code }
            }
            BinOpKind::In if self.is_var(left) => format!("var_is_in({}, {})", self.write(left)?, self.write(right)?),
            BinOpKind::In | BinOpKind::Concat | BinOpKind::ScAnd | BinOpKind::ScOr => return Ok(None),
            _ if is_text(left) || is_text(right) => return Ok(None),
            _ => operation(&self.write_spelled(left)?, binary_symbol(binary.op), &self.write_spelled(right)?),
        }))
    }

    fn write_spelled(&mut self, tree: &Expr) -> Result<String, Invalid> {
        let code = self.write(tree)?;
        Ok(if self.is_var(tree) { format!("as_spelled({code})") } else { code })
    }

    fn is_var(&self, tree: &Expr) -> bool {
        match tree {
            Expr::Var(variable) => self.values.is_var(self.name_of(variable.id)),
            Expr::GetAttr(get) => self.is_sign(&get.expr),
            _ => false,
        }
    }

    /// A variable that is named `sign` keeps its meaning.
    fn is_sign(&self, tree: &Expr) -> bool {
        matches!(tree, Expr::Var(variable) if variable.id == "sign") && !self.values.is_variable("sign")
    }
}
