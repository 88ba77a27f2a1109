-- Removes the helpers that set-up made, unless the application has come to use them.
do $$
declare
  mark constant text := 'Created by rowcast setup --auth-helpers';
  helper record;
begin
  for helper in
    select oid::regprocedure as signature, proname from pg_proc
    where pronamespace = to_regnamespace('auth') and obj_description(oid, 'pg_proc') = mark
  loop
    -- Postgres records no dependency for a call in the text of a function's body.
    if exists (select from pg_depend where refclassid = 'pg_proc'::regclass and refobjid = helper.signature)
      or exists (select from pg_proc where prosrc ~* ('auth"?\s*\.\s*"?' || helper.proname))
    then
      raise info 'Kept %, which is in use', helper.signature;
    else
      execute format('drop function %s', helper.signature);
      raise info 'Dropped auth.%()', helper.proname;
    end if;
  end loop;

  if obj_description(to_regnamespace('auth'), 'pg_namespace') = mark then
    begin
      drop schema auth;
    exception when dependent_objects_still_exist then null;
    end;
  end if;
end $$;
