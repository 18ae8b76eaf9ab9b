//! `signfleet status`: every agent and sign on the broker, with what is wrong and since when.

use std::collections::{BTreeMap, BTreeSet};

use clap::Args;
use serde::Serialize;
use serde_json::Value;

use super::fleet_view::{AGENT_TOPICS, FleetView, Reported, SIGN_TOPICS};
use super::{FleetFile, Outcome, output};
use crate::agent::MOST_PROBLEMS_LISTED;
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
    availability: &'a str,
    problem: Option<String>,
    /// The payload of its state topic.
    state: &'a Value,
}

#[derive(Clone, Serialize)]
struct SignRow<'a> {
    id: &'a str,
    agent: Option<&'a str>,
    /// `online`, `offline` or `unknown`.
    availability: &'a str,
    problem: Option<String>,
    /// When the problem began, if the agent says so.
    since: Option<&'a str>,
    /// The payload of its state topic. Null if another agent wrote that last.
    state: &'a Value,
}

#[derive(Serialize)]
struct Overview<'a> {
    agents: BTreeMap<&'a str, AgentRow<'a>>,
    /// For an id that is on several boxes, this has the first that has a problem.
    signs: BTreeMap<&'a str, SignRow<'a>>,
    /// A row for each box of each id that is on several.
    duplicates: Vec<SignRow<'a>>,
    warnings: Vec<String>,
}

fn agent_row(agent: &Reported) -> AgentRow<'_> {
    let errors = ["name_error", "inventory_error", "store_error", "subscription_error"];
    let errors: Vec<&str> = errors.iter().filter_map(|key| agent.state[key].as_str()).collect();
    let problem = if !agent.is_online() {
        Some("it is not connected to the broker".to_owned())
    } else {
        Some(errors.join("; ")).filter(|errors| !errors.is_empty())
    };
    AgentRow { availability: agent.availability.as_deref().unwrap_or("unknown"), problem, state: &agent.state }
}

/// `shared` says that other agents write on this sign's topics too, so that its availability may be theirs.
fn sign_row<'a>(view: &'a FleetView, id: &'a str, agent: Option<&'a str>, shared: bool) -> SignRow<'a> {
    let topics = view.signs.get(id).filter(|sign| !shared || sign.state["agent"].as_str() == agent);
    let state = topics.map_or(&Value::Null, |sign| &sign.state);
    let mut row = SignRow { id, agent, availability: "unknown", problem: None, since: None, state };
    // What an agent last said of its signs means nothing once it is gone.
    let Some(owner) = agent.and_then(|name| view.agents.get(name)).filter(|owner| owner.is_online()) else {
        row.problem = Some("its agent is not online".to_owned());
        return row;
    };
    let listed_problems = &owner.state["sign_problems"];
    let problem = if shared { &listed_problems[id] } else { &state["problem"] };
    let line_error = line_error(owner, id);
    row.availability = if !shared {
        topics.and_then(|sign| sign.availability.as_deref()).unwrap_or("unknown")
    } else if problem.is_object() || line_error.is_some() {
        "offline"
    } else if listed_problems.as_object().is_some_and(|listed| listed.len() < MOST_PROBLEMS_LISTED) {
        "online"
    } else {
        "unknown"
    };
    row.since = problem["since"].as_str();
    row.problem = problem["cause"].as_str().or(line_error).map(str::to_owned);
    if row.problem.is_none() && row.availability == "offline" {
        // An agent that reports no `problem` still has these.
        let cause = state["last_error"].as_str().unwrap_or("it does not answer");
        row.problem = Some(cause.to_owned());
        row.since = state["last_reply_at"].as_str();
    }
    if row.problem.is_none() && !shared && state.is_null() {
        row.problem = Some("its agent lists it, but no state has come; check the broker's access rules".to_owned());
    }
    row
}

fn line_error<'a>(agent: &'a Reported, id: &str) -> Option<&'a str> {
    let mut closed = agent.state["lines"].as_array()?.iter().filter(|line| line["open"] == false);
    let line = closed.find(|line| line["signs"].as_array().is_some_and(|signs| signs.iter().any(|sign| sign == id)))?;
    line["error"].as_str()
}

impl<'a> Overview<'a> {
    fn new(view: &'a FleetView) -> Self {
        let mut owners: BTreeMap<&str, BTreeSet<Option<&str>>> = BTreeMap::new();
        for (name, agent) in &view.agents {
            for id in agent.sign_ids() {
                owners.entry(id).or_default().insert(Some(name));
            }
        }
        for (id, sign) in &view.signs {
            owners.entry(id).or_insert_with(|| [sign.state["agent"].as_str()].into());
        }
        let agents = view.agents.iter().map(|(name, agent)| (name.as_str(), agent_row(agent))).collect();
        let mut overview = Self { agents, signs: BTreeMap::new(), duplicates: Vec::new(), warnings: Vec::new() };
        for (id, agents) in owners {
            let shared = agents.len() > 1;
            let rows: Vec<SignRow> = agents.iter().map(|agent| sign_row(view, id, *agent, shared)).collect();
            overview.signs.insert(id, rows.iter().find(|row| row.problem.is_some()).unwrap_or(&rows[0]).clone());
            if shared {
                let names: Vec<&str> = agents.into_iter().flatten().collect();
                overview.warnings.push(format!(
                    "the id `{id}` is on more than one box ({}), and they overwrite each other's reports; \
                     give each sign its own id, or retire the box that is gone",
                    names.join(", ")
                ));
                overview.duplicates.extend(rows);
            }
        }
        overview
    }

    fn sign_rows(&self) -> Vec<&SignRow<'a>> {
        let shared: BTreeSet<&str> = self.duplicates.iter().map(|row| row.id).collect();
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
                (*name).to_owned(),
                row.availability.to_owned(),
                cell(row.state["version"].as_str()),
                row.state["signs"].as_array().map_or(0, Vec::len).to_string(),
                cell(row.state["inventory_hash"].as_str()),
                cell(row.problem.as_deref()),
            ]
        });
        let signs = self.sign_rows().into_iter().map(|row| {
            let only_line_known = row.availability == "online" && row.state["replies"] == false;
            let showing = &row.state["showing"];
            let problem = match (&row.problem, row.since) {
                (Some(cause), Some(since)) => format!("since {since}: {cause}"),
                (cause, _) => cell(cause.as_deref()),
            };
            [
                row.id.to_owned(),
                cell(row.agent),
                cell(row.state["protocol"].as_str()),
                if only_line_known { "online (line open)" } else { row.availability }.to_owned(),
                cell(showing["delivery"].as_str()),
                cell(showing["text"].as_str()),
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
    let mut view = FleetView::new(&mqtt);
    let mut client = CliClient::connect(&mqtt, &view.topics(&[AGENT_TOPICS, SIGN_TOPICS].concat())).await?;
    view.read_retained(&mut client).await?;
    client.leave().await;
    let mut overview = Overview::new(&view);
    if view.agents.is_empty() {
        overview.warnings.push(view.explain_silence(&mqtt));
    } else if view.signs.is_empty() && !overview.signs.is_empty() {
        let warning =
            "the broker shows nothing of any sign; the access rules may not let this account read signs/+/state";
        overview.warnings.push(warning.to_owned());
    }
    if options.json {
        output::print_json(&overview)?;
    } else {
        output::print(overview.text())?;
    }
    match overview.problem_count() {
        count if count > 0 && options.check => Err(format!("found {}", output::count(count, "problem"))),
        _ => Ok(()),
    }
}
