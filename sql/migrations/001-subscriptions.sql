-- Who is listening, and what a cursor is signed with.

create table rowcast.state (
  singleton boolean primary key default true check (singleton),
  -- Replaced with every new slot, so that a cursor never outlives the WAL it points into.
  epoch uuid not null default gen_random_uuid(),
  -- Raised when somebody else deletes subscriptions. Servers read it with every batch.
  revocations bigint not null default 0
);
insert into rowcast.state default values;

-- How far the stream had got at what time, so that the slot keeps moving across restarts.
create unlogged table rowcast.progress (
  lsn pg_lsn primary key,
  reached_at timestamptz not null default now()
);

-- These two are unlogged as well: a server writes its rows again after a crash of Postgres, and
-- claims stay out of WAL archives. A node is alive while it holds its advisory lock.
create unlogged table rowcast.node (
  id integer primary key,
  started_at timestamptz not null default now()
);

create unlogged table rowcast.subscription (
  id uuid primary key,
  node integer not null,
  "table" text not null,
  operation text not null,
  filter jsonb,
  role text not null,
  claims jsonb not null,
  settings jsonb not null,
  created_at timestamptz not null default now()
);

create function rowcast.count_revocation() returns trigger
language plpgsql security definer set search_path = '' as $$
begin
  if current_setting('rowcast.housekeeping', true) is distinct from 'on' then
    update rowcast.state set revocations = revocations + 1;
  end if;
  return null;
end $$;

create trigger count_revocation after delete or truncate on rowcast.subscription
for each statement execute function rowcast.count_revocation();
alter table rowcast.subscription enable always trigger count_revocation;

-- The identities behind a list of subscriptions, in its order, with NULL where a row is gone.
-- The table grows from nothing in seconds, long before statistics would suggest its index.
create function rowcast.identities(ids uuid[], expected_role text, out claims text[], out settings jsonb[])
language plpgsql stable set search_path = '' set enable_seqscan = off as $$
begin
  select array_agg(found.claims::text), array_agg(found.settings) into claims, settings
  from (
    select s.claims, s.settings from unnest(ids) with ordinality wanted(id, place)
    left join lateral (
      select * from rowcast.subscription where id = wanted.id and role = expected_role offset 0
    ) s on true
    order by place
  ) found;
end $$;
