//! The inventory's playlists, messages and images. Each is resolved once, however many signs name it.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use sha2::{Digest, Sha256};

use super::Files;
use super::budget::MemoryBudget;
use crate::content::{Context, Expression, Image, MAX_PAYLOAD, Message, MessageSpec, Name, Run};
use crate::contract::Source;
use crate::input::{Invalid, Node, Reason, Span, TextOr, Value, suggest};
use crate::schedule::{Entry, InventoryAlert, MAX_POSTED};

const DEFAULT_BROKER_LOST_AFTER: Duration = Duration::from_secs(60);
/// How an image that is written in place starts: the PNG signature in base64, or a data URL.
const INLINE_IMAGE_PREFIXES: [&str; 2] = ["iVBORw0KGg", "data:image/png;base64,"];
/// Roughly what an entry's name, key and allocations take.
const ENTRY_OVERHEAD: usize = 128;

/// With the name that it gives itself, if any.
type NamedMessage = (Option<Name>, Arc<Message>);

/// Tells the nodes of a tree apart. Aliases of one list or mapping have the same identity.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct NodeIdentity(*const ());

impl NodeIdentity {
    fn of(node: &Node) -> Self {
        Self(match &node.value {
            Value::List(items) => items.as_ptr().cast(),
            Value::Map(entries) => entries.as_ptr().cast(),
            Value::Null | Value::Text(_) => std::ptr::from_ref(node).cast(),
        })
    }
}

/// The nodes that it is given are borrowed for `'a`, so no other node can take over their identity.
pub(super) struct ContentResolver<'a> {
    pub context: Context<'a>,
    pub budget: MemoryBudget,
    pub named_playlists: BTreeMap<Name, Arc<[Entry]>>,
    /// One for each pair of braces that is shown as typed, with its line.
    pub warnings: Vec<String>,
    files: &'a Files,
    playlists: HashMap<NodeIdentity, Arc<[Entry]>>,
    alerts: HashMap<NodeIdentity, Arc<[InventoryAlert]>>,
    /// Fallbacks and `broker_lost` messages, by the label of their source.
    single_entries: HashMap<(&'static str, NodeIdentity), Entry>,
    /// The entries of all playlists, by how and where they are written. An `include` or a sheet repeats them.
    listed_messages: HashMap<(&'a Node, Option<u32>), NamedMessage>,
    /// By the digest of the file's name, or of the base64.
    images: HashMap<[u8; 32], Arc<Image>>,
}

impl<'a> ContentResolver<'a> {
    pub fn new(context: Context<'a>, files: &'a Files, budget: MemoryBudget) -> Self {
        Self {
            context,
            budget,
            named_playlists: BTreeMap::new(),
            warnings: Vec::new(),
            files,
            playlists: HashMap::new(),
            alerts: HashMap::new(),
            single_entries: HashMap::new(),
            listed_messages: HashMap::new(),
            images: HashMap::new(),
        }
    }

    /// Reads the `playlists` section.
    pub fn define_playlists(&mut self, section: &'a Node) -> Result<(), Invalid> {
        if !matches!(section.value, Value::Map(_)) {
            return Err(Reason::InvalidValue.because("`playlists` maps each name to a list").at(section.line));
        }
        for (name, list) in section.entries() {
            let locate = |error: Invalid| error.within(format!("playlist {name:.80}")).at(list.line);
            let playlist = self.list(list).map_err(locate)?;
            self.named_playlists.insert(name.parse().map_err(locate)?, playlist);
        }
        Ok(())
    }

    /// Reads a sign's `playlist`: a name, or a list.
    pub fn playlist(&mut self, node: &'a Node) -> Result<Arc<[Entry]>, Invalid> {
        let Some(name) = node.text() else {
            return self.list(node).map_err(|error| error.within("playlist"));
        };
        self.named_playlists.get(name).cloned().ok_or_else(|| {
            let hint = suggest(name, self.named_playlists.keys().map(|name| &**name));
            Reason::UnknownName.because(format!("`playlists` does not define {hint}")).at(node.line)
        })
    }

    /// Reads a sign's `alerts`.
    pub fn alerts(&mut self, node: &'a Node) -> Result<Arc<[InventoryAlert]>, Invalid> {
        let Value::List(items) = &node.value else {
            let cause = "`alerts` is a list, as in [{name: fire, text: EVACUATE, if: \"fire == 'ON'\"}]";
            return Err(Reason::InvalidValue.because(cause).at(node.line));
        };
        if let Some(alerts) = self.alerts.get(&NodeIdentity::of(node)) {
            return Ok(alerts.clone());
        }
        if let Some(extra) = items.get(MAX_POSTED) {
            return Err(Reason::TooMany.because(format!("`alerts` holds {MAX_POSTED} entries at most")).at(extra.line));
        }
        let mut alerts: Vec<InventoryAlert> = Vec::new();
        for (place, item) in (1..).zip(items.iter()) {
            let alert = self.alert(place, item.clone()).map_err(|error| error.within("alerts").at(item.line))?;
            if alerts.iter().any(|other| other.entry.name == alert.entry.name) {
                let cause = format!("two alerts are named `{}`; rename one", alert.entry.name);
                return Err(Reason::InvalidValue.because(cause).at(item.line));
            }
            alerts.push(alert);
        }
        Ok(self.alerts.entry(NodeIdentity::of(node)).or_insert(alerts.into()).clone())
    }

    fn alert(&mut self, place: u64, mut node: Node) -> Result<InventoryAlert, Invalid> {
        let latch = node.get("latch").map(Node::read::<bool>).transpose().map_err(|error| error.within("latch"))?;
        if matches!(node.value, Value::Map(_)) {
            node.take("latch");
        }
        let (name, message) = self.message(node)?;
        if message.condition.is_none() && message.when.is_always() {
            return Err(Reason::MissingField.because("an alert needs `if` or `when`, to say what raises it"));
        }
        // A name that came from its place would pass the latch to another alert when the list is edited.
        if latch == Some(true) && name.is_none() {
            return Err(Reason::MissingField.because("an alert with `latch` needs a `name`, to be dismissed by"));
        }
        let name = name.unwrap_or_else(|| Name::known(&format!("alert-{place}")));
        Ok(InventoryAlert::new(name, place, Arc::new(message), latch.unwrap_or(false)))
    }

    pub fn fallback(&mut self, node: &'a Node) -> Result<Entry, Invalid> {
        self.single_entry(Source::Fallback, node)
    }

    /// Returns how long the broker must be gone, and the message.
    pub fn broker_lost(&mut self, node: &'a Node) -> Result<(Duration, Entry), Invalid> {
        let after = node.get("after").map(Node::read::<Span>).transpose()?;
        let after = after.map_or(DEFAULT_BROKER_LOST_AFTER, |Span(after)| after);
        Ok((after, self.single_entry(Source::BrokerLost, node)?))
    }

    fn single_entry(&mut self, source: Source, node: &'a Node) -> Result<Entry, Invalid> {
        let key = (source.label(), NodeIdentity::of(node));
        if let Some(entry) = self.single_entries.get(&key) {
            return Ok(entry.clone());
        }
        let mut message = node.clone();
        if source == Source::BrokerLost {
            message.take("after");
        }
        let entry = self.entry(source, source.label(), message).map_err(|error| error.within(source.label()))?;
        self.budget.spend(2 * size_of::<Entry>())?;
        self.single_entries.insert(key, entry.clone());
        Ok(entry)
    }

    fn list(&mut self, node: &'a Node) -> Result<Arc<[Entry]>, Invalid> {
        let Value::List(items) = &node.value else {
            return Err(Reason::InvalidValue.because("expected a list of messages").at(node.line));
        };
        if let Some(playlist) = self.playlists.get(&NodeIdentity::of(node)) {
            return Ok(playlist.clone());
        }
        if let Some(extra) = items.get(Entry::LAST_PLAYLIST_PLACE as usize) {
            let cause = format!("a playlist holds {} entries at most", Entry::LAST_PLAYLIST_PLACE);
            return Err(Reason::TooMany.because(cause).at(extra.line));
        }
        let mut entries = Vec::new();
        let mut names = HashSet::new();
        for (place, item) in (1..).zip(items.iter()) {
            let (name, message) = self.listed_message(item).map_err(|error| error.at(item.line))?;
            let name = name.unwrap_or_else(|| Name::known(&format!("playlist-{place}")));
            let entry = Entry::new(Source::Playlist, name, message);
            if !names.insert(entry.name.clone()) {
                let cause = format!("two entries are named `{}`; rename one", entry.name);
                return Err(Reason::InvalidValue.because(cause).at(item.line));
            }
            entries.push(Entry { place, ..entry });
        }
        let playlist: Arc<[Entry]> = entries.into();
        self.playlists.insert(NodeIdentity::of(node), playlist.clone());
        Ok(playlist)
    }

    fn listed_message(&mut self, item: &'a Node) -> Result<NamedMessage, Invalid> {
        if let Some(known) = self.listed_messages.get(&(item, item.line)) {
            self.budget.spend(ENTRY_OVERHEAD + size_of::<Entry>())?;
            return Ok(known.clone());
        }
        let (name, message) = self.message(item.clone())?;
        self.budget.spend(ENTRY_OVERHEAD)?;
        Ok(self.listed_messages.entry((item, item.line)).or_insert((name, Arc::new(message))).clone())
    }

    fn entry(&mut self, source: Source, default_name: &str, node: Node) -> Result<Entry, Invalid> {
        let line = node.line;
        let (name, message) = self.message(node).map_err(|error| error.at(line))?;
        Ok(Entry::new(source, name.unwrap_or_else(|| Name::known(default_name)), Arc::new(message)))
    }

    fn message(&mut self, mut node: Node) -> Result<(Option<Name>, Message), Invalid> {
        self.budget.check_room(node.cost_of_copy())?;
        let image_source = take_image(&mut node)?;
        let text_bytes = written_text_bytes(&node);
        if text_bytes > MAX_PAYLOAD {
            return Err(Reason::TooLarge.because("a message's text is over 256 KiB; shorten it"));
        }
        let spec = match node.read::<TextOr<MessageSpec>>()? {
            TextOr::Text(text) => MessageSpec::plain(&text),
            TextOr::Full(spec) => spec,
        };
        let mut message = spec.resolve(&self.context)?;
        let line =
            ["text", "markup", "table"].iter().find_map(|key| node.get(key)).and_then(|text| text.line).or(node.line);
        for warning in std::mem::take(&mut message.content.warnings) {
            self.budget.spend(warning.len() + ENTRY_OVERHEAD)?;
            self.warnings.push(line.map_or(warning.clone(), |line| format!("line {line}: {warning}")));
        }
        if let Some(source) = image_source {
            message.content.runs.clear();
            message.content.image = Some(self.image(source.trim())?);
        }
        message.content.runs.shrink_to_fit();
        self.budget.spend(memory_of(&message) + text_bytes + node.get("table").map_or(0, Node::cost_of_copy))?;
        Ok((spec.name, message))
    }

    fn image(&mut self, source: &str) -> Result<Arc<Image>, Invalid> {
        let key: [u8; 32] = Sha256::digest(source).into();
        if let Some(image) = self.images.get(&key) {
            return Ok(image.clone());
        }
        let image = if INLINE_IMAGE_PREFIXES.iter().any(|prefix| source.starts_with(prefix)) {
            Image::from_base64(source)?
        } else {
            let bytes =
                self.files.read("image", source).map_err(|error| Reason::InvalidImage.because(error.message))?;
            Image::decode(&bytes)?
        };
        let (width, height) = image.size();
        self.budget.spend(width as usize * height as usize * 3 + ENTRY_OVERHEAD)?;
        let image = Arc::new(image);
        self.images.insert(key, image.clone());
        Ok(image)
    }
}

/// Replaces a message's `image` by empty text, so that the rest resolves without decoding the image again.
fn take_image(message: &mut Node) -> Result<Option<String>, Invalid> {
    if ["text", "markup", "table"].iter().any(|key| message.get(key).is_some()) {
        return Ok(None);
    }
    let Some(image) = message.take("image") else { return Ok(None) };
    message.take("text");
    let empty_text = ("text".to_owned(), Value::Text(String::new()).into());
    message.value = Value::Map(message.entries().iter().cloned().chain([empty_text]).collect());
    image.read().map(Some).map_err(|error| error.within("image"))
}

fn written_text_bytes(message: &Node) -> usize {
    let values = message.entries().iter().map(|(_, value)| value).chain([message]);
    values.filter_map(Node::text).map(str::len).sum()
}

/// An estimate, without the text and the image.
fn memory_of(message: &Message) -> usize {
    const ALLOCATION: usize = 32;
    let run = |run: &Run| {
        let strings = 1 + usize::from(run.pen.color.is_some()) + usize::from(run.pen.font.is_some());
        size_of::<Run>() + strings * ALLOCATION
    };
    let runs: usize = message.content.runs.iter().map(run).sum();
    let expressions: usize = message.expressions().map(Expression::heap_size).sum();
    ENTRY_OVERHEAD + size_of::<Entry>() + size_of::<Message>() + runs + expressions + message.when.heap_size()
}
