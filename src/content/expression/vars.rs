//! How an expression reads a sign's vars.
//!
//! A var is text, so that `007` stays `007`. Like any text, it serves as the number that it spells. In a sum and in a
//! condition, where other text would not, it is also read as that number or boolean.

use minijinja::machinery::ast::{BinOpKind, Expr, UnaryOpKind};
use minijinja::{Environment, Value};

use super::translate::{Writer, binary_symbol};
use crate::content::Reading;
use crate::content::vars::{SIGN_AGENT, SIGN_ID};
use crate::input::{Invalid, Reason, suggest};

pub fn add_functions(jinja: &mut Environment) {
    jinja.add_function("as_spelled", as_spelled);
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
            _ => return Ok(None),
        }))
    }

    /// Writes an expression of which only the truth matters.
    pub(super) fn write_test(&mut self, tree: &Expr) -> Result<String, Invalid> {
        match tree {
            Expr::BinOp(binary) if matches!(binary.op, BinOpKind::ScAnd | BinOpKind::ScOr) => self.nested(|writer| {
                let (left, right) = (writer.write_test(&binary.left)?, writer.write_test(&binary.right)?);
                Ok(format!("({left} {} {right})", binary_symbol(binary.op)))
            }),
            _ => self.write_spelled(tree),
        }
    }

    pub(super) fn write_spelled(&mut self, tree: &Expr) -> Result<String, Invalid> {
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
