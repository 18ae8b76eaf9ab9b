//! Checks an expression's syntax tree, and writes it out again as the code that is run.
//!
//! In that code, each operator, filter, method and test is a call of one of our `functions`.

mod calls;
mod literals;

use minijinja::machinery::ast::{BinOpKind, CompareOpKind, Expr, UnaryOpKind};
use minijinja::machinery::{parse_expr, tokenize};
use minijinja::value::ValueKind;

use super::events::EventInput;
use super::functions::Notation;
use super::{ExpressionError, clock, describe, scan};
use crate::content::{Name, Values};
use crate::input::{Invalid, Reason, suggest};

/// The name of the list that holds the variables' values while the code runs.
pub const INPUTS: &str = "inputs";
const MAX_DEPTH: usize = 24;
const MAX_OPERATIONS: usize = 200;

/// A variable that an expression uses.
pub struct Input {
    pub name: Name,
    /// The expression itself says what to do without a value, by `default` or `is defined`.
    pub optional: bool,
    /// A time filter is applied to it.
    pub is_time: bool,
}

pub struct Translation {
    pub code: String,
    pub inputs: Vec<Input>,
    pub events: Vec<EventInput>,
    /// The code of each part whose result can be larger than its operands.
    pub growing_parts: Vec<String>,
}

#[derive(Clone, Copy)]
pub enum Purpose {
    Value,
    Condition,
}

pub fn translate(source: &str, purpose: Purpose, values: &Values) -> Result<Translation, ExpressionError> {
    let (source, aliases) = scan::alias_variables(source, values);
    // The parser recurses for each bracket and each sign, before `MAX_DEPTH` can be checked.
    if scan::nesting(&source) > MAX_DEPTH {
        return Err(ExpressionError::Refused(too_complex()));
    }
    // The parser takes a character that it cannot read for the end of the expression, if that follows a string.
    let unreadable = tokenize(&source, true, Default::default()).find_map(Result::err);
    let tree = unreadable.map_or_else(|| parse_expr(&source), Err);
    let tree = tree.map_err(|error| ExpressionError::Syntax(Reason::InvalidValue.because(describe(&error))))?;
    let mut writer = Writer {
        values,
        aliases,
        inputs: Vec::new(),
        events: Vec::new(),
        growing_parts: Vec::new(),
        depth: 0,
        operations: 0,
    };
    let code = match purpose {
        Purpose::Value => writer.write(&tree),
        Purpose::Condition => writer.write_test(&tree),
    };
    let code = code.map_err(ExpressionError::Refused)?;
    Ok(Translation { code, inputs: writer.inputs, events: writer.events, growing_parts: writer.growing_parts })
}

fn too_complex() -> Invalid {
    Reason::TooLarge
        .because(format!("an expression has over {MAX_OPERATIONS} parts or {MAX_DEPTH} levels; simplify it"))
}

pub(super) struct Writer<'a> {
    pub values: &'a Values,
    pub events: Vec<EventInput>,
    aliases: Vec<Name>,
    inputs: Vec<Input>,
    growing_parts: Vec<String>,
    depth: usize,
    operations: usize,
}

impl Writer<'_> {
    /// Returns code that binds as tightly as a name does, so that it can be an operand as it is.
    pub(super) fn write(&mut self, tree: &Expr) -> Result<String, Invalid> {
        if let Some(code) = self.write_event(tree)? {
            return self.nested(|_| Ok(code));
        }
        self.nested(|writer| match writer.write_with_vars(tree)? {
            Some(code) => Ok(code),
            None => writer.write_node(tree),
        })
    }

    /// Counts one more level and one more part against the limits.
    pub(super) fn nested(
        &mut self,
        write: impl FnOnce(&mut Self) -> Result<String, Invalid>,
    ) -> Result<String, Invalid> {
        self.depth += 1;
        self.operations += 1;
        if self.depth > MAX_DEPTH || self.operations > MAX_OPERATIONS {
            return Err(too_complex());
        }
        let code = write(self)?;
        self.depth -= 1;
        Ok(code)
    }

    fn write_node(&mut self, tree: &Expr) -> Result<String, Invalid> {
        Ok(match tree {
            Expr::Var(variable) => self.variable(variable.id, false)?,
            Expr::Const(constant) => literal(&constant.value)?,
            Expr::UnaryOp(unary) => match unary.op {
                UnaryOpKind::Not => format!("(not {})", self.write(&unary.expr)?),
                UnaryOpKind::Neg => format!("(-as_number({}))", self.write(&unary.expr)?),
            },
            Expr::BinOp(binary) => self.operation(&binary.left, binary.op, &binary.right)?,
            Expr::Compare(chain) => {
                let mut code = format!("compare({}", self.write(&chain.expr)?);
                for link in &chain.ops {
                    code += &format!(", '{}', {}", comparison_symbol(link.op)?, self.write(&link.expr)?);
                }
                code + ")"
            }
            Expr::IfExpr(choice) => {
                let (then, test) = (self.write(&choice.true_expr)?, self.write_test(&choice.test_expr)?);
                format!("({then} if {test} else {})", self.write_or(choice.false_expr.as_ref(), "''")?)
            }
            Expr::Filter(filter) => self.apply(Notation::Filter, filter.name, filter.expr.as_ref(), &filter.args)?,
            Expr::Test(test) => self.apply(Notation::Test, test.name, Some(&test.expr), &test.args)?,
            Expr::GetAttr(_) | Expr::GetItem(_) => format!("own_text({})", self.access(tree)?),
            Expr::Slice(slice) => {
                let subject = self.write(&slice.expr)?;
                let mut index = |tree: &Option<Expr>| self.write_or(tree.as_ref(), "none");
                let (start, stop, step) = (index(&slice.start)?, index(&slice.stop)?, index(&slice.step)?);
                format!("as_sequence({subject})[as_index({start}):as_index({stop}):as_index({step})]")
            }
            Expr::Call(call) => self.call(&call.expr, &call.args)?,
            Expr::List(list) => format!("[{}]", self.write_all(&list.items)?.join(", ")),
            Expr::Tuple(tuple) => format!("[{}]", self.write_all(&tuple.items)?.join(", ")),
            Expr::Map(map) => {
                let (keys, values) = (self.write_all(&map.keys)?, self.write_all(&map.values)?);
                let entries: Vec<_> = keys.iter().zip(values).map(|(key, value)| format!("{key}: {value}")).collect();
                format!("{{{}}}", entries.join(", "))
            }
        })
    }

    /// Writes `a.b` or `a[b]`. An XML element on the way keeps its attributes, so that `row.wait.unit` finds one.
    fn access(&mut self, tree: &Expr) -> Result<String, Invalid> {
        let mut container = |tree: &Expr| {
            let code = self.write(tree)?;
            let inner = code.strip_prefix("own_text").map(str::to_owned);
            Ok::<_, Invalid>(inner.unwrap_or(code))
        };
        match tree {
            Expr::GetAttr(get) if is_time(&get.expr) && !clock::ATTRIBUTES.contains(&get.name) => {
                let hint = suggest(get.name, clock::ATTRIBUTES);
                Err(Reason::UnknownName.because(format!("a time has no attribute {hint}")))
            }
            Expr::GetAttr(get) => Ok(format!("{}.{}", container(&get.expr)?, get.name)),
            Expr::GetItem(get) => Ok(format!("item({}, {})", container(&get.expr)?, self.write(&get.subscript_expr)?)),
            other => self.write(other),
        }
    }

    fn write_or(&mut self, tree: Option<&Expr>, absent: &str) -> Result<String, Invalid> {
        tree.map_or_else(|| Ok(absent.to_owned()), |tree| self.write(tree))
    }

    fn write_all(&mut self, trees: &[Expr]) -> Result<Vec<String>, Invalid> {
        trees.iter().map(|tree| self.write(tree)).collect()
    }

    fn growing(&mut self, code: String) -> String {
        self.growing_parts.push(code.clone());
        code
    }

    /// Writes what a filter or a test is applied to.
    fn subject(&mut self, tree: Option<&Expr>, may_be_undefined: bool) -> Result<String, Invalid> {
        match tree {
            Some(Expr::Var(variable)) if self.values.defines(self.name_of(variable.id)) => {
                self.variable(variable.id, may_be_undefined)
            }
            _ => self.write_or(tree, "none"),
        }
    }

    pub(super) fn name_of<'a>(&'a self, identifier: &'a str) -> &'a str {
        let alias =
            identifier.strip_prefix(scan::ALIAS).and_then(|number| self.aliases.get(number.parse::<usize>().ok()?));
        alias.map_or(identifier, |name| name)
    }

    pub(super) fn variable(&mut self, identifier: &str, optional: bool) -> Result<String, Invalid> {
        let name = self.name_of(identifier);
        if !self.values.defines(name) {
            return Err(self.values.unknown_name(name));
        }
        let index = self.inputs.iter().position(|input| &*input.name == name).unwrap_or(self.inputs.len());
        if index == self.inputs.len() {
            self.inputs.push(Input { name: Name::known(name), optional, is_time: false });
        }
        self.inputs[index].optional |= optional;
        Ok(input_code(index))
    }

    fn operation(&mut self, left: &Expr, kind: BinOpKind, right: &Expr) -> Result<String, Invalid> {
        let symbol = binary_symbol(kind);
        let is_sum = symbol == "+" && !is_text(left) && !is_text(right);
        let mut write = |tree| if is_sum { self.write_spelled(tree) } else { self.write(tree) };
        let (first, second) = (write(left)?, write(right)?);
        Ok(match symbol {
            "and" | "or" => format!("({first} {symbol} {second})"),
            "in" => format!("contains({second}, {first})"),
            "==" | "!=" | "<" | "<=" | ">" | ">=" => format!("compare({first}, '{symbol}', {second})"),
            "~" => format!("concatenate({first}, {second})"),
            _ if is_time(left) || is_time(right) => {
                let cause =
                    format!("`{symbol}` does not work on times; use a filter such as `minutes_until` or `days_since`");
                return Err(Reason::Unsupported.because(cause));
            }
            "+" if is_text(left) || is_text(right) => format!("concatenate({first}, {second})"),
            "*" if is_text(left) => self.growing(format!("repeat({first}, {second})")),
            "*" if is_text(right) => self.growing(format!("repeat({second}, {first})")),
            _ => {
                literals::check_operation(left, symbol, right)?;
                self.growing(format!("calculate({first}, '{symbol}', {second})"))
            }
        })
    }
}

/// Whether the result is meant as text, even if it spells a number: `'0' + minutes` joins, and `'1' * 3` repeats.
fn is_text(tree: &Expr) -> bool {
    match tree {
        Expr::Const(constant) => constant.value.as_str().is_some(),
        Expr::BinOp(binary) => match binary.op {
            BinOpKind::Concat => true,
            BinOpKind::Add | BinOpKind::Mul => is_text(&binary.left) || is_text(&binary.right),
            _ => false,
        },
        Expr::IfExpr(choice) => is_text(&choice.true_expr) && choice.false_expr.as_ref().is_none_or(is_text),
        Expr::Filter(filter) => matches!(filter.name, "string" | "format" | "number" | "strftime"),
        _ => false,
    }
}

fn is_time(tree: &Expr) -> bool {
    let name = match tree {
        Expr::Filter(filter) => filter.name,
        Expr::Call(call) => match &call.expr {
            Expr::Var(function) => function.id,
            _ => return false,
        },
        _ => return false,
    };
    matches!(name, "now" | "as_datetime" | "as_local" | "today_at")
}

fn input_code(index: usize) -> String {
    format!("{INPUTS}[{index}]")
}

fn literal(value: &minijinja::Value) -> Result<String, Invalid> {
    match (value.kind(), value.as_str()) {
        (_, Some(text)) => Ok(serde_json::Value::from(text).to_string()),
        (ValueKind::Number, _) if f64::try_from(value.clone()).is_ok_and(f64::is_infinite) => {
            Err(Reason::OutOfRange.because("a number in the expression is out of range"))
        }
        _ => Ok(format!("({value})")),
    }
}

pub(super) fn binary_symbol(kind: BinOpKind) -> &'static str {
    match kind {
        BinOpKind::Eq => "==",
        BinOpKind::Ne => "!=",
        BinOpKind::Lt => "<",
        BinOpKind::Lte => "<=",
        BinOpKind::Gt => ">",
        BinOpKind::Gte => ">=",
        BinOpKind::ScAnd => "and",
        BinOpKind::ScOr => "or",
        BinOpKind::Add => "+",
        BinOpKind::Sub => "-",
        BinOpKind::Mul => "*",
        BinOpKind::Div => "/",
        BinOpKind::FloorDiv => "//",
        BinOpKind::Rem => "%",
        BinOpKind::Pow => "**",
        BinOpKind::Concat => "~",
        BinOpKind::In => "in",
    }
}

fn comparison_symbol(kind: CompareOpKind) -> Result<&'static str, Invalid> {
    Ok(match kind {
        CompareOpKind::Eq => "==",
        CompareOpKind::Ne => "!=",
        CompareOpKind::Lt => "<",
        CompareOpKind::Lte => "<=",
        CompareOpKind::Gt => ">",
        CompareOpKind::Gte => ">=",
        CompareOpKind::In | CompareOpKind::NotIn => {
            return Err(Reason::Unsupported.because("`in` cannot be chained with a comparison; join them with `and`"));
        }
    })
}
