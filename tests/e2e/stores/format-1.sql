-- Written by the first release, driving format-1.yaml: `lobby` has page A pinned, and each sign was sent `Kept`.
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE history (
        id INTEGER PRIMARY KEY, at_ms INTEGER NOT NULL, sign TEXT NOT NULL, name TEXT NOT NULL,
        source TEXT NOT NULL, text TEXT NOT NULL, delivery TEXT NOT NULL
    );
INSERT INTO "history" VALUES(1,1797748704182,'lobby','default','message','Kept','confirmed');
INSERT INTO "history" VALUES(2,1797748704247,'window','default','message','Kept','sent');
INSERT INTO "history" VALUES(3,1797748704452,'entrance','default','message','Kept','confirmed');
INSERT INTO "history" VALUES(4,1797748719108,'hall','default','message','Kept','confirmed');
INSERT INTO "history" VALUES(5,1797748719149,'till','default','message','Kept','sent');
CREATE TABLE records (owner TEXT NOT NULL, key TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (owner, key)) WITHOUT ROWID;
INSERT INTO "records" VALUES('agent','last_connected','"2026-12-20T06:38:40.656209223Z"');
INSERT INTO "records" VALUES('agent','published_signs','["entrance","hall","lobby","till","window"]');
INSERT INTO "records" VALUES('agent','signs','["entrance","hall","lobby","till","window"]');
INSERT INTO "records" VALUES('commands','4','4825413062843235905');
INSERT INTO "records" VALUES('sign/entrance','message/default','{"payload":"{\"id\":\"send-a3c73553\",\"text\":\"Kept\"}","place":1001,"group":null,"remaining_ms":null,"deadline":null}');
INSERT INTO "records" VALUES('sign/entrance','sign','{"hardware":"am03127 virtual://entrance 1","wear":{"total":0,"owed":0.0,"at":"2026-12-20T06:38:24.452640419Z"},"given_content":true,"manual":false,"planner":{"deleted":["B","C","D","E"],"pins":[],"runs":true},"writes":0,"keepsake":"","showing":{"name":"default","names":["default"],"text":"Kept","source":"message","delivery":"confirmed","since":"2026-12-20T06:38:24.452Z"}}');
INSERT INTO "records" VALUES('sign/hall','message/default','{"payload":"{\"id\":\"send-e880d7d8\",\"text\":\"Kept\"}","place":1001,"group":null,"remaining_ms":null,"deadline":null}');
INSERT INTO "records" VALUES('sign/hall','sign','{"hardware":"alpha virtual://hall 1","wear":{"total":0,"owed":0.0,"at":"2026-12-20T06:38:39.108518219Z"},"given_content":true,"manual":false,"planner":{"address":1,"in_use":true,"table":"BAL0143FFFFCAL0143FFFFDAL0143FFFFEAL0143FFFFFAL0143FFFFGAL0143FFFFHAL0143FFFFIAL0143FFFFaBL007D0000bBL00200000cBL00200000dBL00200000eBL007D0000fBL00200000gBL00200000hBL00200000iBL007D0000jBL00200000kBL00200000lBL00200000mBL007D0000nBL00200000oBL00200000pBL00200000qBL007D0000rBL00200000sBL00200000tBL00200000uBL007D0000vBL00200000wBL00200000xBL00200000yBL007D0000zBL00200000RBL00200000SBL00200000TBL007D0000UBL00200000VBL00200000WBL00200000XBL00010000YDL07502000ZDL07502000"},"writes":0,"keepsake":"","showing":{"name":"default","names":["default"],"text":"Kept","source":"message","delivery":"confirmed","since":"2026-12-20T06:38:39.108Z"}}');
INSERT INTO "records" VALUES('sign/lobby','message/default','{"payload":"{\"id\":\"send-365c65b5\",\"text\":\"Kept\"}","place":1001,"group":null,"remaining_ms":null,"deadline":null}');
INSERT INTO "records" VALUES('sign/lobby','sign','{"hardware":"medialed virtual://lobby 1","wear":{"total":0,"owed":0.0,"at":"2026-12-20T06:38:24.126054969Z"},"given_content":true,"manual":false,"planner":{"image_slots":[],"operator_graphics":[],"page_bounds":{"B":64},"pins":{"A":{"icons":[],"image":null,"size":10}},"twelve_hours":null},"writes":0,"keepsake":"","showing":null}');
INSERT INTO "records" VALUES('sign/till','message/default','{"payload":"{\"id\":\"send-1ec38b2a\",\"text\":\"Kept\"}","place":1001,"group":null,"remaining_ms":null,"deadline":null}');
INSERT INTO "records" VALUES('sign/till','sign','{"hardware":"gptronics virtual://till 1","wear":{"total":0,"owed":0.0,"at":"2026-12-20T06:38:39.126836494Z"},"given_content":true,"manual":false,"planner":{"pinned":[],"playing":null},"writes":0,"keepsake":"","showing":null}');
INSERT INTO "records" VALUES('sign/window','message/default','{"payload":"{\"id\":\"send-1b534794\",\"text\":\"Kept\"}","place":1001,"group":null,"remaining_ms":null,"deadline":null}');
INSERT INTO "records" VALUES('sign/window','sign','{"hardware":"pe9441 virtual://window 1","wear":{"total":1,"owed":0.9999517767199074,"at":"2026-12-20T06:38:24.247308882Z"},"given_content":true,"manual":false,"planner":{"address":1,"message_page":"3c4c313e3c50423e3c46413e3c4d433e3c57413e3c46413e4b657074"},"writes":1,"keepsake":"3c494430313e3c4c313e3c50423e3c46413e3c4d433e3c57413e3c46413e4b65707435443c453e","showing":{"name":"default","names":["default"],"text":"Kept","source":"message","delivery":"sent","since":"2026-12-20T06:38:24.247Z"}}');
COMMIT;
