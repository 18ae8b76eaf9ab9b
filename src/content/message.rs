//! Validates a message as its sender wrote it ([`MessageSpec`]) into the form that the agent uses ([`Message`]).

use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};
use schemars::JsonSchema;
use serde::Deserialize;

use super::color_choice::Color;
use super::dates::{Moment, parse_moment};
use super::expression::without_braces;
use super::markup::{self, Notation};
use super::table::TableSpec;
use super::when::WindowSpec;
use super::{Align, Content, Context, Environment, Expression, Fit, Image, Kind, Name, Pen, When};
use crate::input::{Interval, Invalid, OneOrMany, Reason, Span, text_type};
use crate::time::delta;

/// A faster rotation would only fill the line.
pub const MIN_DWELL: Duration = Duration::from_millis(100);
const MAX_PLAYS: u16 = 1000;
/// The least that an alert lives if it says nothing of its end.
pub const ALERT_TTL: Duration = Duration::from_secs(30);
/// How long such an alert with `plays` may wait for its passes, behind other alerts or for an absent sign.
pub const LONGEST_WAIT_FOR_PLAYS: Duration = Duration::from_secs(3600);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize, serde::Serialize, JsonSchema)]
pub struct Priority(pub u8);

#[derive(Clone, Debug, PartialEq)]
pub struct Message {
    pub content: Content,
    pub priority: Priority,
    pub force: bool,
    pub dwell: Option<Duration>,
    /// `None` if the sender gave no lifetime, and `Interval(None)` if the sender said `never`.
    pub ttl: Option<Interval>,
    pub expires_at: Option<DateTime<Utc>>,
    pub when: When,
    /// Its `if`.
    pub condition: Option<Arc<Expression>>,
    /// It ends after this many whole passes.
    pub plays: Option<u16>,
    /// False if the message is kept in memory only, so that a restart forgets it.
    pub persist: bool,
}

impl Default for Message {
    fn default() -> Self {
        Self {
            content: Content::default(),
            priority: Priority::default(),
            force: false,
            dwell: None,
            ttl: None,
            expires_at: None,
            when: When::default(),
            condition: None,
            plays: None,
            persist: true,
        }
    }
}

/// Text that YAML or JSON may spell as a number or a boolean.
#[derive(Clone, Debug, PartialEq)]
pub struct Scalar(pub String);

impl FromStr for Scalar {
    type Err = std::convert::Infallible;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(Self(text.to_owned()))
    }
}

text_type!(Scalar, {"type": ["string", "number", "boolean"]});

#[derive(Clone, Copy, Debug, PartialEq)]
struct ExpiresAt(DateTime<Utc>);

impl FromStr for ExpiresAt {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match parse_moment(text).map_err(|error| error.message)? {
            Moment::Instant(instant) => Ok(Self(instant)),
            Moment::Local(_) => Err(format!(
                "`{text:.64}` is ambiguous without an offset from UTC; write it like 2030-01-31T18:00:00+01:00"
            )),
        }
    }
}

text_type!(ExpiresAt, {"type": ["string", "number"], "description": "2030-01-31T18:00:00+01:00, or a Unix time"});

/// A message: exactly one of `text`, `markup`, `image` and `table`, with its style and timing.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a message with `text`, `markup`, `image` or `table`")]
#[schemars(rename = "Message")]
pub struct MessageSpec {
    /// Literal text. In the inventory, `{{variable}}` and `{{ expression }}` expand.
    pub text: Option<Scalar>,
    /// Text with tags such as `[red]..[/red]`, `[time]` and `{{variable}}`.
    markup: Option<Scalar>,
    /// A base64 PNG, or in the inventory the path of one.
    image: Option<String>,
    table: Option<Box<TableSpec>>,
    /// Echoed in the ack.
    id: Option<Scalar>,
    /// In a playlist, the entry's name.
    pub name: Option<Name>,
    /// `red`, `green`, `yellow`, `orange`, a protocol's own, `#RRGGBB` for the nearest, or an expression in braces.
    color: Option<String>,
    /// `normal`, `bold`, or a protocol's own.
    font: Option<String>,
    /// `static`, `scroll`, or a protocol's own. By default text is static if it fits.
    effect: Option<String>,
    /// How the message leaves, on signs that have a separate effect for that.
    exit_effect: Option<String>,
    /// `slowest`, `slow`, `normal`, `fast` or `fastest`.
    speed: Option<String>,
    align: Option<Align>,
    /// `shorten` abbreviates and then cuts text that is too long, in place of scrolling it.
    fit: Option<Fit>,
    /// Of the messages that are due, only those of the highest priority show.
    priority: Option<Priority>,
    /// Send it even if it is what was last delivered.
    force: Option<bool>,
    /// Time per turn in a rotation.
    dwell: Option<Span>,
    /// Lifetime from arrival, or `never`.
    ttl: Option<Interval>,
    expires_at: Option<ExpiresAt>,
    /// When it is due, in the sign's time zone.
    when: Option<OneOrMany<WindowSpec>>,
    /// An expression, such as `temp > 30`. The message is due only while it is true.
    #[serde(rename = "if")]
    condition: Option<Scalar>,
    /// End the message after this many whole passes. Not in the inventory.
    plays: Option<u16>,
    /// `false` keeps the message in memory only, which spares the disk. Not in the inventory.
    persist: Option<bool>,
}

impl MessageSpec {
    pub fn plain(text: &str) -> Self {
        Self { text: Some(Scalar(text.to_owned())), ..Self::default() }
    }

    pub fn priority(&self) -> Priority {
        self.priority.unwrap_or_default()
    }

    /// For the hub, which must judge in the place of a box that is away. It knows no calendar and no sign's vars, so it
    /// says nothing of a `when` that uses one.
    pub fn never_due_warning(&self, is_alert: bool, environment: &Environment) -> Option<String> {
        let when = When::new(&self.when.as_ref()?.0, environment.values).ok()?;
        when.never_due_warning(self.end(is_alert, environment.now?), environment)
    }

    /// When it ends, if it is received at `start`. Where an alert has the default, a sign may let it finish a pass.
    pub fn end(&self, is_alert: bool, start: DateTime<Utc>) -> Option<DateTime<Utc>> {
        let default = if self.plays.is_some() { LONGEST_WAIT_FOR_PLAYS } else { ALERT_TTL };
        let default = Some(default).filter(|_| is_alert && self.expires_at.is_none());
        let ttl = self.ttl.map_or(default, |Interval(ttl)| ttl);
        ttl.map(|ttl| start + delta(ttl)).into_iter().chain(self.expires_at.map(|ExpiresAt(at)| at)).min()
    }

    pub fn resolve(&self, context: &Context) -> Result<Message, Invalid> {
        if self.name.is_some() && !context.inventory {
            return Err(
                Reason::UnknownField.because("a payload has no `name`; put the name in the topic, as in set/NAME")
            );
        }
        if self.ttl.is_some_and(|ttl| ttl.0.is_some()) && context.inventory {
            return Err(
                Reason::Unsupported.because("`ttl` runs from a request's arrival; here use `expires_at` or `when`")
            );
        }
        if self.persist.is_some() && context.inventory {
            let cause = "`persist` says whether a request is stored, and the inventory's messages never are; remove it";
            return Err(Reason::Unsupported.because(cause));
        }
        if self.plays.is_some() && context.inventory {
            return Err(
                Reason::Unsupported.because("`plays` counts from a request's arrival; here use `dwell` or `when`")
            );
        }
        if self.plays.is_some_and(|plays| !(1..=MAX_PLAYS).contains(&plays)) {
            return Err(Reason::OutOfRange.because(format!("`plays` is out of range; use 1 to {MAX_PLAYS}")));
        }
        let dwell = self.dwell.map(|Span(dwell)| dwell);
        if dwell.is_some_and(|dwell| dwell < MIN_DWELL) {
            return Err(Reason::OutOfRange.because("`dwell` is out of range; use 100ms or more"));
        }
        let when = self.when.as_ref().map(|windows| When::new(&windows.0, context.variables)).transpose();
        let when = when.map_err(|error| error.within("when"))?.unwrap_or_default();
        let context = &Context { variables: &when.narrow_calendars(context.variables), ..*context };
        Ok(Message {
            content: self.content(context)?,
            priority: self.priority.unwrap_or_default(),
            force: self.force.unwrap_or_default(),
            dwell,
            ttl: self.ttl,
            expires_at: self.expires_at.map(|ExpiresAt(at)| at),
            when,
            condition: self.condition(context).map_err(|error| error.within("if"))?,
            plays: self.plays,
            persist: self.persist.unwrap_or(true),
        })
    }

    fn condition(&self, context: &Context) -> Result<Option<Arc<Expression>>, Invalid> {
        let Some(Scalar(source)) = &self.condition else { return Ok(None) };
        Ok(Some(Arc::new(Expression::parse_condition(without_braces(source), context.variables)?)))
    }

    fn content(&self, context: &Context) -> Result<Content, Invalid> {
        let find =
            |kind, name: &Option<String>| name.as_ref().map(|name| context.vocabulary.find(kind, name)).transpose();
        let (mut pen, mut choice, mut warnings) = (Pen::default(), None, Vec::new());
        match self.color.as_ref().map(|color| Color::parse(color, context, &mut warnings)).transpose()? {
            Some(Color::Named(name)) => pen.color = Some(name),
            Some(Color::Chosen(chosen)) => choice = Some(Arc::new(chosen)),
            None => {}
        }
        if let Some(font) = find(Kind::Font, &self.font)? {
            pen.set_font(font);
        }
        let mut content = self.body(pen, context)?;
        content.warnings.extend(warnings);
        Ok(Content {
            color: choice,
            fit: self.fit,
            effect: find(Kind::Effect, &self.effect)?,
            exit_effect: find(Kind::Effect, &self.exit_effect)?,
            speed: find(Kind::Speed, &self.speed)?,
            align: self.align,
            ..content
        })
    }

    /// The content without its style, apart from `pen`.
    fn body(&self, pen: Pen, context: &Context) -> Result<Content, Invalid> {
        const KEYS: &str = "`text`, `markup`, `image`";
        // The line end that `echo` or a YAML block leaves behind is not part of the message.
        let trimmed = |Scalar(text): &Scalar| text.trim_end_matches(['\r', '\n']).to_owned();
        let from_text = |text: &Scalar, pen: Pen| match context.inventory {
            true => markup::parse(&trimmed(text), Notation::Variables, pen, context),
            false => Ok(Content { runs: markup::literal(&trimmed(text), &pen), ..Content::default() }),
        };
        match (&self.text, &self.markup, &self.image, &self.table) {
            (Some(text), None, None, None) => from_text(text, pen),
            (None, Some(text), None, None) => markup::parse(&trimmed(text), Notation::VariablesAndTags, pen, context),
            (None, None, Some(image), None) => {
                Ok(Content { image: Some(Arc::new(Image::from_base64(image)?)), ..Content::default() })
            }
            (None, None, None, Some(_)) if self.fit.is_some() => {
                Err(Reason::InvalidValue.because("in a table, `fit` goes on the column that may be shortened"))
            }
            (None, None, None, Some(table)) => {
                let empty = table.empty.as_ref().map(|text| from_text(text, pen.clone())).transpose();
                let mut content = empty.map_err(|error| error.within("empty").within("table"))?.unwrap_or_default();
                let table =
                    table.resolve(pen, context, &mut content.warnings).map_err(|error| error.within("table"))?;
                Ok(Content { table: Some(Arc::new(table)), ..content })
            }
            (None, None, None, None) => Err(Reason::MissingField.because(format!("a message needs {KEYS} or `table`"))),
            _ => Err(Reason::InvalidValue.because(format!("a message takes only one of {KEYS} and `table`"))),
        }
    }
}
