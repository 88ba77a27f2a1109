-- Locking a table of the application without getting in its way.

-- The locks that other transactions hold on these tables.
create function rowcast.lock_holders(relations oid[]) returns table (holder text, mode text)
language sql set search_path = pg_catalog, pg_temp as $$
  select virtualtransaction, mode from pg_locks
  where relation = any (relations) and granted and pid is distinct from pg_backend_pid()
    and database = (select oid from pg_database where datname = current_database());
$$;

-- Autovacuum gives way only to a request that has waited for deadlock_timeout. This one can
-- afford to, because it holds up no reader or writer.
create function rowcast.outwait_vacuum(root regclass) returns void
language plpgsql set search_path = pg_catalog, pg_temp set lock_timeout = '1500ms' as $$
begin
  perform from rowcast.lock_holders(rowcast.tree(root)) where mode = 'ShareUpdateExclusiveLock';
  if found then execute format('lock table %s in share update exclusive mode', root); end if;
exception when lock_not_available or deadlock_detected or insufficient_privilege then
  null;
end $$;

-- Waits out the table's writers, so that no transaction straddles the start of coverage.
create function rowcast.exclude_writers(root regclass) returns void
language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  tree oid[] := rowcast.tree(root);
  -- The strongest lock that will be needed comes first: an upgrade would deadlock with every
  -- transaction that reads and then writes.
  exclusive boolean := exists (select from pg_class where oid = any (tree) and relreplident <> 'f');
  deadline timestamptz := clock_timestamp() + current_setting('lock_timeout')::interval;
  holders text[];
begin
  -- A request in the lock queue stalls everybody behind it, so first watch from outside whether
  -- the present holders are quick.
  loop
    holders := array(
      select holder from rowcast.lock_holders(tree)
      where (holders is null or holder = any (holders)) and mode <> 'SIReadLock'
        and (exclusive or mode not in ('AccessShareLock', 'RowShareLock'))
    );
    exit when holders = '{}';
    if clock_timestamp() > deadline then
      raise lock_not_available using message = 'another transaction holds a lock on it';
    end if;
    perform pg_sleep(0.01);
  end loop;
  execute format('lock table %s in %s mode', root,
    case when exclusive then 'access exclusive' else 'share row exclusive' end);
end $$;
