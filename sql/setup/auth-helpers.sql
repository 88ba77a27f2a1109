-- The roles and functions that Supabase-style policies expect, where they are absent.
do $$
declare
  -- Tells `rowcast uninstall` which of them are its to remove.
  mark constant text := 'Created by rowcast setup --auth-helpers';
  claims constant text := 'nullif(current_setting(''request.jwt.claims'', true), '''')::jsonb';
  role text;
  helper record;
begin
  foreach role in array array['anon', 'authenticated'] loop
    continue when exists (select from pg_roles where rolname = role);
    begin
      execute format('create role %I nologin', role);
      if current_setting('is_superuser') = 'off' then
        execute format('grant %I to current_user', role);
      end if;
      raise info 'Created role %', role;
    exception when duplicate_object or unique_violation then
      -- Roles belong to the cluster, and set-up of another database came first.
      null;
    end;
  end loop;

  if to_regnamespace('auth') is null then
    create schema auth;
    grant usage on schema auth to public;
    execute format('comment on schema auth is %L', mark);
  end if;

  for helper in
    select * from (values
      ('jwt', 'jsonb', claims),
      ('role', 'text', format('%s ->> ''role''', claims)),
      ('uid', 'uuid', format('(%s ->> ''sub'')::uuid', claims))
    ) helpers (name, type, body)
    where not exists (
      select from pg_proc
      where pronamespace = 'auth'::regnamespace and proname = name and pronargs = 0
    )
  loop
    execute format('create function auth.%I() returns %s language sql stable as %L',
      helper.name, helper.type, 'select ' || helper.body);
    execute format('grant execute on function auth.%I() to public', helper.name);
    execute format('comment on function auth.%I() is %L', helper.name, mark);
    raise info 'Created function auth.%()', helper.name;
  end loop;
end $$;
