-- Carrying out what the survey asks for.

create function rowcast.publication_is_sound() returns boolean
language sql stable set search_path = pg_catalog, pg_temp as $$
  select exists (
    select from pg_publication publication
    where pubname = 'rowcast' and pubinsert and pubupdate and pubdelete and pubtruncate
      and pubviaroot and coalesce(to_jsonb(publication) ->> 'pubgencols', 's') = 's'
  );
$$;

-- Creates the publication, or resets its options. Returns whether there was anything to do.
create function rowcast.mend_publication() returns boolean
language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  options text := 'publish = ''insert, update, delete, truncate'', publish_via_partition_root = true';
begin
  if rowcast.publication_is_sound() then return false; end if;
  if current_setting('server_version_num')::int >= 180000 then
    options := options || ', publish_generated_columns = stored';
  end if;
  if exists (select from pg_publication where pubname = 'rowcast') then
    execute format('alter publication rowcast set (%s)', options);
  else
    execute format('create publication rowcast with (%s)', options);
  end if;
  return true;
end $$;

-- `unbroken` says that no change can have been missed, so that coverage goes on.
create function rowcast.adopt(root regclass, unbroken boolean) returns void
language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  partial boolean;
begin
  perform rowcast.widen_identity(root);
  select prqual is not null or prattrs is not null into partial from pg_publication_rel
  where prrelid = root and prpubid = (select oid from pg_publication where pubname = 'rowcast');
  if partial then execute format('alter publication rowcast drop table only %s', root); end if;
  if partial is not false then
    execute format('alter publication rowcast add table only %s', root);
  end if;

  insert into rowcast.coverage as known (relation, membership, since)
  values (root, rowcast.membership(root), pg_current_wal_insert_lsn())
  on conflict (relation) do update set membership = excluded.membership,
    since = case when unbroken then known.since else excluded.since end;
end $$;

create function rowcast.unpublish(root regclass) returns void
language plpgsql set search_path = pg_catalog, pg_temp as $$
begin
  execute format('alter publication rowcast drop table only %s', root);
  delete from rowcast.coverage where relation = root;
end $$;

-- Brings tables in line with the survey, and reports on each: 'published', 'repaired',
-- 'withdrawn', 'restored', 'busy' (try again) or 'failed'. With no arguments it does every table
-- in the scope of the latest set-up.
--
-- Locks last until the transaction ends, so one call takes on at most 200 new tables, and waits
-- for locks only near its start. All its waits end within the default deadlock_timeout: in a
-- deadlock rowcast gives way, not the application.
create function rowcast.reconcile(
  scope rowcast.scope default null, relations oid[] default null, unbroken oid[] default '{}'
) returns table (relation regclass, outcome text, reason text)
language plpgsql set search_path = pg_catalog, pg_temp set lock_timeout = '200ms' as $$
declare
  paused text := current_setting('rowcast.paused', true);
  deadline timestamptz;
  allowance int := 200;
  task record;
begin
  if scope is null then select * into scope from rowcast.scope; end if;
  perform set_config('rowcast.paused', 'on', true);

  for task in
    select * from rowcast.survey(scope, coalesce(relations, rowcast.candidates())) surveyed
    where action is not null order by published desc, owned desc, surveyed.relation
  loop
    relation := task.relation;
    outcome := null;
    reason := task.obstacle;
    deadline := coalesce(deadline, clock_timestamp() + '500 ms');
    perform set_config('lock_timeout', greatest(1, least(200,
      1000 * extract(epoch from deadline - clock_timestamp())))::int::text, true);

    begin
      if task.action = 'adopt' and relation::oid = any (unbroken) then
        perform rowcast.adopt(relation, true);
        outcome := 'repaired';
      elsif task.action = 'adopt' and allowance = 0 then
        outcome := 'busy';
        reason := 'too many tables for one transaction';
      elsif task.action = 'adopt' then
        allowance := allowance - 1;
        perform rowcast.exclude_writers(relation);
        -- Another node, or a migration, may have held the lock first.
        perform from rowcast.survey(scope, array[task.relation::oid]) where action = 'adopt';
        continue when not found;
        perform rowcast.adopt(relation, false);
        outcome := case when task.published then 'repaired' else 'published' end;
      elsif task.published then
        perform rowcast.unpublish(relation);
        outcome := 'withdrawn';
      end if;
    exception when others then
      outcome := case when sqlstate in ('55P03', '40P01') then 'busy' else 'failed' end;
      reason := sqlerrm;
    end;

    -- A step of its own: leaving the publication must not depend on these stronger locks.
    if task.action = 'withdraw' and coalesce(outcome, 'withdrawn') = 'withdrawn' then
      begin
        -- A table that became a partition keeps FULL for as long as its root needs it.
        if rowcast.membership(coalesce(pg_partition_root(relation), relation)) is null then
          perform rowcast.restore_identity(relation);
        end if;
        outcome := coalesce(outcome, 'restored');
      exception when others then
        outcome := case when sqlstate in ('55P03', '40P01') then 'busy' else 'failed' end;
        reason := sqlerrm;
      end;
    end if;
    return next;
  end loop;

  perform set_config('rowcast.paused', coalesce(paused, ''), true);
end $$;

-- One table, in a transaction of its own: no table then stays locked while another is waited
-- for, and lock slots never run out.
create function rowcast.reconcile_table(root oid, scope rowcast.scope default null)
returns table (relation regclass, outcome text, reason text)
language plpgsql set search_path = pg_catalog, pg_temp as $$
begin
  -- Waiting for a synchronous standby would keep the table locked meanwhile.
  set local synchronous_commit = local;
  perform from rowcast.survey(coalesce(scope, (select saved from rowcast.scope saved)), array[root])
  where action is not null;
  if not found then return; end if;
  perform rowcast.outwait_vacuum(root);
  return query select * from rowcast.reconcile(scope, array[root]);
end $$;

create function rowcast.forget(relations oid[]) returns void
language sql set search_path = pg_catalog, pg_temp set lock_timeout = '200ms' as $$
  delete from rowcast.coverage where relation::oid = any (relations);
  delete from rowcast.original_identity where relation::oid = any (relations);
$$;

create function rowcast.dropped() returns oid[]
language sql stable set search_path = pg_catalog, pg_temp as $$
  select array(
    (select relation::oid from rowcast.coverage
     union select relation::oid from rowcast.original_identity)
    except select oid from pg_class
  );
$$;
