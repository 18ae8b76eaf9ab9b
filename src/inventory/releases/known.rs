//! What the earlier releases read. They no longer change, so neither do these lists.

use super::Release;

/// The words that the first release knows, and those that the second adds, each separated by spaces.
#[derive(Clone, Copy)]
pub struct Words(&'static str, &'static str);

impl Words {
    pub fn has(self, release: Release, word: &str) -> bool {
        let added = if release == Release::First { "" } else { self.1 };
        self.0.split_whitespace().chain(added.split_whitespace()).any(|known| known == word)
    }
}

pub const SECTIONS: Words =
    Words("signs defaults playlists variables timezone clock_sync", "calendars location profiles files");
pub const SIGN_KEYS: Words = Words(
    "address agent baud broker_lost fallback framing groups max_writes_per_day playlist port probe_interval protocol \
     refresh_interval replies reply_timeout retries rotation rs485_rts timezone",
    "brightness location",
);
pub const MESSAGE_KEYS: Words = Words(
    "after align color dwell effect exit_effect expires_at font force id image markup name priority speed text ttl when",
    "if",
);
pub const WINDOW_KEYS: Words = Words("days from to start_date end_date", "calendar except");
pub const BRIGHTNESS_KEYS: Words = Words("", "level when");
pub const VARIABLE_KEYS: Words = Words("topic path decimals stale_after fallback", "");
pub const CALENDAR_KEYS: Words = Words("", "file dates topic");
pub const MOST_CALENDAR_BYTES: usize = 1 << 20;

/// The first release knows the colours, fonts and effects of the second, but for these.
pub const STYLES_OF_THE_SECOND: [&str; 13] = [
    "blue",
    "cyan",
    "magenta",
    "white",
    "inverse",
    "large",
    "tall",
    "tall_fancy",
    "ten_high",
    "underline",
    "auto",
    "roll_down",
    "roll_up",
];

pub const FILTERS: Words = Words(
    "",
    "abs bool capitalize count d default first float format int join last length lower max min number replace round \
     sort split string sum title trim truncate upper strftime seconds_until minutes_until hours_until days_until \
     seconds_since minutes_since hours_since days_since",
);
pub const TESTS: Words = Words(
    "",
    "boolean defined divisibleby endingwith even false float in integer mapping none number odd sequence startingwith \
     string true undefined",
);
pub const FUNCTIONS: Words = Words("", "now");
pub const METHODS: Words = Words("", "strftime weekday isoweekday");
pub const NAMED_ARGUMENTS: Words = Words("", "decimals point thousands attribute reverse case_sensitive");

pub const PROTOCOLS: Words = Words(
    "medialed pe9441 gptronics ncomm ncomm-legacy prolite prolite6 am03127 alpha",
    "cpower escpos cd5220 modbus jetfile mobitec hanover ibis movingsign",
);

/// The keys that a sign of this protocol has besides the common ones.
pub fn settings(protocol: &str) -> Words {
    match protocol {
        "medialed" => Words("colors frame_gap scroll_gap time_format width", ""),
        "pe9441" => Words("charset frame_gap separator", "header"),
        "gptronics" => Words("byte_delay inline_fonts model", ""),
        "ncomm" => Words("columns rotation_time_id rows", ""),
        "prolite" | "prolite6" => Words("frame_gap scroll_gap wake_time width", ""),
        "am03127" => Words("frame_gap page_size width", "colors rows"),
        "alpha" => Words("files frame_gap memory width", "read_back rows"),
        "cpower" => Words("", "font_size stay window"),
        "escpos" => Words("", "columns rows"),
        "modbus" => Words("", "min_bytes register"),
        "mobitec" => Words("", "font height width x y"),
        "movingsign" => Words("", "hold"),
        _ => Words("", ""),
    }
}
