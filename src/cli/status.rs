//! `signfleet status`: every agent and sign on the broker, with what is wrong and since when.

use std::collections::{BTreeMap, BTreeSet};

use clap::Args;
use serde::Serialize;
use serde_json::value::RawValue;

use super::fleet_view::{FleetView, Wanted};
use super::{FleetFile, Outcome, output};
use crate::content::Name;
use crate::contract::{AgentState, MOST_PROBLEMS_LISTED, Stamp, State, availability};
use crate::fleet::{BoxRecord, Problem, SignRecord, SignState};
use crate::mqtt::CliClient;

#[derive(Args)]
#[group(skip)]
pub struct Options {
    #[command(flatten)]
    fleet: FleetFile,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Exit with status 1 if anything is wrong
    #[arg(long)]
    check: bool,
}

#[derive(Clone, Serialize)]
struct AgentRow<'a> {
    /// `online`, `offline` or `unknown`.
    availability: &'static str,
    problem: Option<String>,
    /// The payload of its state topic.
    state: Option<&'a RawValue>,
    #[serde(skip)]
    fields: Option<&'a AgentState>,
}

#[derive(Clone, Serialize)]
struct SignRow<'a> {
    id: &'a Name,
    agent: Option<&'a Name>,
    /// `online`, `offline` or `unknown`.
    availability: &'static str,
    problem: Option<String>,
    /// When the problem began, if the agent says so.
    since: Option<Stamp>,
    /// The payload of its state topic. Null if another agent wrote that last.
    state: Option<&'a RawValue>,
    #[serde(skip)]
    fields: Option<&'a State>,
}

#[derive(Serialize)]
struct Listing<'a> {
    agents: BTreeMap<&'a Name, AgentRow<'a>>,
    /// For an id that is on several boxes, this has the first that has a problem.
    signs: BTreeMap<&'a Name, SignRow<'a>>,
    /// A row for each box of each id that is on several.
    duplicates: Vec<SignRow<'a>>,
    warnings: Vec<String>,
}

fn label(online: Option<bool>) -> &'static str {
    online.map_or("unknown", availability)
}

fn agent_row(agent: &BoxRecord) -> AgentRow<'_> {
    let errors: Vec<&str> = agent.errors().iter().map(|problem| &*problem.cause).collect();
    let problem = if !agent.is_online() {
        Some("it is not connected to the broker".to_owned())
    } else {
        Some(errors.join("; ")).filter(|errors| !errors.is_empty())
    };
    let state = agent.state.as_ref().map(|state| &*state.json);
    AgentRow { availability: label(agent.presence.online), problem, state, fields: agent.fields() }
}

/// The row of one of the boxes that have this id.
fn sign_row<'a>(
    view: &'a FleetView,
    (id, record): (&'a Name, &'a SignRecord),
    agent: Option<&'a Name>,
    state: Option<&'a SignState>,
) -> SignRow<'a> {
    let (state, fields) = (state.map(|state| &*state.json), state.map(|state| &state.fields));
    let mut row = SignRow { id, agent, availability: "unknown", problem: None, since: None, state, fields };
    // What an agent last said of its signs means nothing once it is gone.
    let Some(owner) = agent.and_then(|name| view.overview.box_record(name)).filter(|owner| owner.is_online()) else {
        row.problem = Some("its agent is not online".to_owned());
        return row;
    };
    // Other agents write on a shared id's topics too, so only the box's own state tells how its sign is.
    let is_shared = record.summaries().len() > 1;
    let listed_problems = owner.fields().and_then(|state| state.sign_problems.as_ref());
    let problem = if is_shared {
        listed_problems.and_then(|listed| listed.get(id))
    } else {
        fields.and_then(|state| state.problem.as_ref())
    };
    let line_error = owner.line_of(id).filter(|line| !line.open).and_then(|line| line.error.as_deref());
    let online = if !is_shared {
        record.presence.online
    } else if problem.is_some_and(|problem| problem.kind.is_none()) || line_error.is_some() {
        Some(false)
    } else {
        listed_problems.filter(|listed| listed.len() < MOST_PROBLEMS_LISTED).map(|_| true)
    };
    row.availability = label(online);
    row.since = problem.map(|problem| problem.since);
    row.problem = problem.map(|problem| problem.cause.as_str()).or(line_error).map(str::to_owned);
    if row.problem.is_none() && online == Some(false) {
        // An agent that reports no `problem` still has these.
        let cause = fields.and_then(|state| state.last_error.as_deref()).unwrap_or("it does not answer");
        row.problem = Some(cause.to_owned());
        row.since = fields.and_then(|state| state.last_reply_at);
    }
    let in_state: Vec<Problem> = fields.into_iter().flat_map(Problem::in_state).map(|(_, problem)| problem).collect();
    let is_reported_by_sign = online != Some(false) && problem.is_some_and(|problem| problem.kind.is_some());
    if (row.problem.is_none() || is_reported_by_sign) && !in_state.is_empty() {
        let causes = in_state.iter().map(|problem| format!("{}: {}", problem.kind.label(), problem.cause));
        row.problem = Some(causes.collect::<Vec<_>>().join("; "));
        row.since = in_state.iter().map(|problem| problem.since).min();
    }
    if row.problem.is_none() && !is_shared && state.is_none() {
        row.problem = Some("its agent lists it, but no state has come; check the broker's access rules".to_owned());
    }
    row
}

/// A row for each box that lists the id. If none does, its topics have been left behind, and they get a row.
fn rows_of<'a>(view: &'a FleetView, sign: (&'a Name, &'a SignRecord)) -> Vec<SignRow<'a>> {
    let (summaries, left_behind) = (sign.1.summaries(), sign.1.unclaimed_state());
    if summaries.is_empty() {
        return vec![sign_row(view, sign, left_behind.map(|state| &state.fields.agent), left_behind)];
    }
    let mut rows: Vec<_> =
        summaries.iter().map(|summary| sign_row(view, sign, Some(&summary.agent), summary.state.as_deref())).collect();
    rows.sort_by_key(|row| row.agent);
    rows
}

impl<'a> Listing<'a> {
    fn new(view: &'a FleetView) -> Self {
        let agents = view.overview.boxes().map(|(name, agent)| (name, agent_row(agent))).collect();
        let mut listing = Self { agents, signs: BTreeMap::new(), duplicates: Vec::new(), warnings: Vec::new() };
        for (id, record) in view.overview.sign_records().collect::<BTreeMap<_, _>>() {
            let rows = rows_of(view, (id, record));
            listing.signs.insert(id, rows.iter().find(|row| row.problem.is_some()).unwrap_or(&rows[0]).clone());
            if rows.len() > 1 {
                let names: Vec<&str> = rows.iter().filter_map(|row| row.agent).map(|name| &**name).collect();
                listing.warnings.push(format!(
                    "the id `{id}` is on more than one box ({}), and they overwrite each other's reports; \
                     give each sign its own id, or retire the box that is gone",
                    names.join(", ")
                ));
                listing.duplicates.extend(rows);
            }
        }
        listing
    }

    fn sign_rows(&self) -> Vec<&SignRow<'a>> {
        let shared: BTreeSet<&Name> = self.duplicates.iter().map(|row| row.id).collect();
        let mut rows: Vec<_> =
            self.signs.values().filter(|row| !shared.contains(row.id)).chain(&self.duplicates).collect();
        rows.sort_by_key(|row| row.id);
        rows
    }

    fn problem_count(&self) -> usize {
        let agents = self.agents.values().filter(|row| row.problem.is_some()).count();
        agents + self.sign_rows().iter().filter(|row| row.problem.is_some()).count() + self.warnings.len()
    }

    fn text(&self) -> String {
        let cell = |text: Option<&str>| text.unwrap_or("-").to_owned();
        let agents = self.agents.iter().map(|(name, row)| {
            [
                name.to_string(),
                row.availability.to_owned(),
                cell(row.fields.and_then(|state| state.version.as_deref())),
                row.fields.map_or(0, |state| state.sign_ids().len()).to_string(),
                cell(row.fields.and_then(|state| state.inventory_hash.as_deref())),
                cell(row.problem.as_deref()),
            ]
        });
        let signs = self.sign_rows().into_iter().map(|row| {
            let only_line_known = row.availability == "online" && row.fields.is_some_and(|state| !state.replies);
            let showing = row.fields.and_then(|state| state.showing.as_ref());
            let problem = match (&row.problem, row.since) {
                (Some(cause), Some(since)) => format!("since {since}: {cause}"),
                (cause, _) => cell(cause.as_deref()),
            };
            [
                row.id.to_string(),
                cell(row.agent.map(|name| &**name)),
                cell(row.fields.map(|state| &*state.protocol)),
                if only_line_known { "online (line open)" } else { row.availability }.to_owned(),
                cell(showing.map(|showing| showing.delivery.label())),
                cell(showing.map(|showing| showing.text.as_str())),
                problem,
            ]
        });
        let mut paragraphs = Vec::new();
        if !self.agents.is_empty() || !self.signs.is_empty() {
            paragraphs
                .push(output::table(["AGENT", "AVAILABILITY", "VERSION", "SIGNS", "INVENTORY", "PROBLEM"], agents));
            let heading = ["SIGN", "AGENT", "PROTOCOL", "AVAILABILITY", "DELIVERY", "LAST SHOWN", "PROBLEM"];
            paragraphs.push(output::table(heading, signs));
        }
        paragraphs.extend(self.warnings.iter().map(|warning| format!("warning: {}", output::printable(warning))));
        paragraphs.join("\n\n")
    }
}

pub async fn run(options: Options) -> Outcome {
    let mqtt = options.fleet.load_mqtt()?;
    let mut view = FleetView::new(&mqtt, &options.fleet.roster());
    let mut client = CliClient::connect(&mqtt, &view.agent_and_sign_filters()).await?;
    view.read_retained(&mut client, Wanted::AgentsAndSigns).await?;
    client.leave().await;
    let mut listing = Listing::new(&view);
    if !view.has_agents() {
        listing.warnings.push(view.explain_silence(&mqtt));
    } else if !listing.signs.is_empty() && view.overview.sign_records().all(|(_, record)| record.is_silent()) {
        let warning =
            "the broker shows nothing of any sign; the access rules may not let this account read signs/+/state";
        listing.warnings.push(warning.to_owned());
    }
    if options.json {
        output::print_json(&listing)?;
    } else {
        output::print(listing.text())?;
    }
    match listing.problem_count() {
        count if count > 0 && options.check => Err(format!("found {}", output::count(count, "problem"))),
        _ => Ok(()),
    }
}
