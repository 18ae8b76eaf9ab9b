//! The names of days and months in a sign's language, from the GNU C library's tables.

use std::str::FromStr;

use chrono::Weekday;
use pure_rust_locales::locale_match;

use crate::input::{Invalid, Reason, text_type};

/// The usual region of each language whose code is not also its region's, as it is in `de_DE`.
const USUAL_REGIONS: &str = "af_ZA am_ET ar_SA be_BY bn_BD bs_BA ca_ES cs_CZ cy_GB da_DK el_GR en_US et_EE eu_ES fa_IR \
    fil_PH fy_NL ga_IE gd_GB gl_ES he_IL hi_IN hy_AM ja_JP ka_GE kk_KZ kl_GL ko_KR lb_LU mi_NZ ms_MY nb_NO nn_NO sl_SI \
    sq_AL sr_RS sv_SE sw_KE ta_IN uk_UA ur_PK vi_VN zh_CN zu_ZA";

/// By default English.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Locale(pure_rust_locales::Locale);

impl Locale {
    /// January is month 0.
    pub fn month(self, month: usize) -> &'static str {
        locale_match!(self.0 => LC_TIME::MON)[month].trim()
    }

    pub fn short_month(self, month: usize) -> &'static str {
        locale_match!(self.0 => LC_TIME::ABMON)[month].trim()
    }

    pub fn weekday(self, day: Weekday) -> &'static str {
        locale_match!(self.0 => LC_TIME::DAY)[day.num_days_from_sunday() as usize].trim()
    }

    pub fn short_weekday(self, day: Weekday) -> &'static str {
        locale_match!(self.0 => LC_TIME::ABDAY)[day.num_days_from_sunday() as usize].trim()
    }
}

impl FromStr for Locale {
    type Err = Invalid;

    /// Reads `de`, `de-AT` or `de_AT.UTF-8`. A region without a table of its own takes its language's.
    fn from_str(text: &str) -> Result<Self, Invalid> {
        let name = text.trim().split('.').next().unwrap_or_default().to_lowercase();
        let (language, region) = name.split_once(['_', '-']).unwrap_or((&name, ""));
        // `no` is the common name of Norwegian Bokmål.
        let language = if language == "no" { "nb" } else { language };
        let usual = USUAL_REGIONS.split(' ').filter_map(|name| name.strip_prefix(language)?.strip_prefix('_')).next();
        let regions = [region, usual.unwrap_or(language)].into_iter().filter(|_| matches!(region.len(), 0 | 2 | 3));
        let mut found = regions.filter_map(|region| format!("{language}_{}", region.to_uppercase()).parse().ok());
        found.next().map(Self).ok_or_else(|| {
            Reason::InvalidValue.because(format!("unknown locale `{text:.40}`; use a code such as `de` or `de-AT`"))
        })
    }
}

text_type!(Locale, {"type": "string", "description": "The language of the names of days and months, such as de or fr-CA. By default English."});

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_locale_is_read_as_browsers_and_systems_write_it() {
        for (text, january) in [
            ("de", "Januar"),
            ("de-AT", "Jänner"),
            ("de_AT.UTF-8", "Jänner"),
            ("IT", "gennaio"),
            ("en", "January"),
            ("no", "januar"),
            ("es-419", "enero"),
            ("sv", "januari"),
        ] {
            assert_eq!(text.parse::<Locale>().unwrap().month(0), january, "{text}");
        }
        assert!(["german", "xx", "", "sr-Latn"].iter().all(|text| text.parse::<Locale>().is_err()));
        assert!(USUAL_REGIONS.split(' ').all(|name| name.parse::<pure_rust_locales::Locale>().is_ok()));
    }
}
